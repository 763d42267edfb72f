"""Local kriging: a Gaussian process on each row's nearest training rows, in a learnt metric."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from superlevel.anchors.linear import Linear
from superlevel.anchors.metric import NEIGHBOURS, Metric, learn_metric
from superlevel.anchors.neighbours import kriged
from superlevel.preprocessing.dependence import Dependence
from superlevel.support.arrays import Array, batches
from superlevel.support.threads import one_blas_thread, threads_for

_MOST_REFERENCE_ROWS = 50_000  # they are stored with the model, and every query searches them
_FEW_ROWS = 3000
_FOLDS = 3
_MOST_DIMENSIONS = 24
_SEARCH_DIMENSIONS = 10  # in more, a k-d tree is no quicker than comparing all rows
_SEARCH_SLACK = 0.5  # a neighbour may be this share farther than the true one, which shortens the search
MEANS = [0, 3, 4]  # the outputs that are predictions of the targets


@dataclass
class Kriging:
    """`projection` takes features to `places`, the training rows in the metric, widest direction first.

    `residuals` are their targets less the linear `trend`.
    """

    projection: Array
    trend: Array
    kernel: Array
    noise: Array
    places: Array
    residuals: Array

    @classmethod
    def fit(cls, x: Array, y: Array, slopes: Array, seed: int) -> tuple["Kriging", Array]:
        """The model, and `predict` for each training row with that row left out."""
        kept = np.random.default_rng(seed).permutation(len(x))[:_MOST_REFERENCE_ROWS]
        own_place = np.full(len(x), -1)
        own_place[kept] = np.arange(len(kept))
        # With few rows, a metric or a trend flatters the rows that tuned it. Each fold then gets the others'.
        folds = Dependence().folds(len(x), _FOLDS, seed) if len(x) < _FEW_ROWS else [(kept, np.arange(len(x)))]
        with one_blas_thread:
            trends = [Linear.fit(x[seen], y[seen])[0].slopes for seen, _ in folds] if len(folds) > 1 else [slopes]
            metrics = [learn_metric(x[seen], y[seen], one, seed) for (seen, _), one in zip(folds, trends, strict=True)]
        predictions = np.empty((len(x), 5, y.shape[1]))
        for (_, held), metric in zip(folds, metrics, strict=True):
            model = cls._with_metric(x[kept], y[kept], metric)
            for rows in batches(len(held)):
                predictions[held[rows]] = model.predict(x[held[rows]], own_place[held[rows]])
        if len(folds) > 1:
            model = cls._with_metric(x[kept], y[kept], Metric.mean(metrics))
        return model, predictions

    @classmethod
    def _with_metric(cls, x: Array, y: Array, metric: Metric) -> "Kriging":
        directions = np.linalg.eigh(np.atleast_2d(np.cov((x[:10_000] @ metric.matrix).T)))[1]
        projection = metric.matrix @ directions[:, ::-1][:, :_MOST_DIMENSIONS]
        return cls(
            projection=projection,
            trend=metric.trend,
            kernel=metric.kernel,
            noise=metric.noise,
            places=x @ projection,
            residuals=y - x @ metric.trend,
        )

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places[:, :_SEARCH_DIMENSIONS], leafsize=32, balanced_tree=False)

    def predict(self, x: Array, leave_out: Array | None = None) -> Array:
        """(n, 5, d): the mean, the log of its spread, and three signs of how far to trust it.

        The signs are the log of the nearby rows' own errors, and the nearest and the average
        neighbour's prediction.
        """
        places = x @ self.projection
        count = NEIGHBOURS + (leave_out is not None)
        nearest = self._tree.query(
            places[:, :_SEARCH_DIMENSIONS], count, eps=_SEARCH_SLACK, workers=threads_for(len(x))
        )[1]
        if leave_out is not None:
            itself_last = np.argsort(nearest == leave_out[:, None], axis=1, kind="stable")
            nearest = np.take_along_axis(nearest, itself_last[:, :NEIGHBOURS], axis=1)
        values = self.residuals[nearest].T
        mean, variance, roughness = kriged(places, self.places, nearest, values, self.kernel, self.noise)
        outputs = np.array([mean, np.log(variance) / 2, np.log(roughness + 1e-6) / 2, values[:, 0], values.mean(1)])
        outputs[MEANS] += (x @ self.trend).T
        return outputs.transpose(2, 0, 1)
