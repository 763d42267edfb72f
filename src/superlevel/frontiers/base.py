"""What Algorithm 1 needs of a frontier. Every kind implements it, and so may a class of the user's own."""

from abc import ABC, abstractmethod

from torch import Tensor, nn

from superlevel.frontiers.ball import log_unit_ball_volume

__all__ = ["Frontier", "Shape", "log_unit_ball_volume", "student_tail"]

Shape = dict[str, Tensor]


class Frontier(nn.Module, ABC):
    """A score G(x, y) whose sub-level sets {y : G(x, y) <= t} have a differentiable volume.

    A class of your own writes `describe`, `score`, `log_volume` and `from_ball`, and its G should be at least 0 and
    grow like a squared distance. A union of several components also overrides `piece_scores`, `piece_log_volumes` and
    `piece_points`. Below, n counts rows, m points for each row, d targets and K components.

    Parameters
    ----------
    n_features : int
        The number of encoded features.
    n_targets : int
        The number of targets, d.

    Attributes
    ----------
    n_pieces : int
        The number of components, K. It is 1 unless your class sets it.

    References
    ----------
    Braun, Jordan and Bach, "Super-Level-Set Regression", arXiv 2605.06210, Equation 4.

    Examples
    --------
    A ball around a linear prediction:

    >>> import numpy as np, torch
    >>> from superlevel import SLSRegressor
    >>> from superlevel.frontiers.base import Frontier, log_unit_ball_volume
    >>> class Ball(Frontier):
    ...     def __init__(self, n_features, n_targets):
    ...         super().__init__(n_features, n_targets)
    ...         self.center = torch.nn.Linear(n_features, n_targets)
    ...
    ...     def describe(self, x):
    ...         return {"center": self.center(x)[:, None]}
    ...
    ...     def score(self, shape, y):
    ...         return (y - shape["center"]).square().sum(-1)
    ...
    ...     def log_volume(self, shape, threshold):
    ...         return log_unit_ball_volume(self.n_targets) + self.n_targets / 2 * threshold.log()
    ...
    ...     def from_ball(self, shape, threshold, ball):
    ...         return shape["center"] + threshold.sqrt()[:, None, None] * ball
    >>> X, Y = np.random.default_rng(0).uniform(size=(2, 700, 2))
    >>> model = SLSRegressor(frontier=Ball, effort=0.1, random_state=0).fit(X[:400], Y[:400])
    >>> bool(0.8 < model.contains(X[400:], Y[400:]).mean() < 0.97)
    True
    """

    n_pieces = 1

    def __init__(self, n_features: int, n_targets: int) -> None:
        super().__init__()
        self.n_features = n_features
        self.n_targets = n_targets

    @abstractmethod
    def describe(self, x: Tensor) -> Shape:
        """Compute everything that depends on the features alone.

        Parameters
        ----------
        x : Tensor of shape (n, n_features)
            The encoded features.

        Returns
        -------
        dict of Tensor
            The rows' shape, under any keys. The other methods receive it.
        """

    @abstractmethod
    def score(self, shape: Shape, y: Tensor) -> Tensor:
        """Evaluate G.

        Parameters
        ----------
        shape : dict of Tensor
            What `describe` gave.
        y : Tensor of shape (n, m, d)
            Points in the transformed space of the targets.

        Returns
        -------
        Tensor of shape (n, m)
        """

    @abstractmethod
    def log_volume(self, shape: Shape, threshold: Tensor) -> Tensor:
        """The log of the volume of {G <= threshold}. A union gives that of the sum of its components' volumes.

        Parameters
        ----------
        shape : dict of Tensor
            What `describe` gave.
        threshold : Tensor of shape (n,)
            Each row's threshold on G.

        Returns
        -------
        Tensor of shape (n,)
        """

    def from_ball(self, shape: Shape, threshold: Tensor, ball: Tensor) -> Tensor:
        """Map the unit ball onto {G <= threshold}. The bounds, samples and outlines of your own class come from this.

        The map must be continuous, take uniform points to uniform points, and take 0 to the centre.

        Parameters
        ----------
        shape : dict of Tensor
            What `describe` gave.
        threshold : Tensor of shape (n,)
            Each row's threshold on G.
        ball : Tensor of shape (n, m, d)
            Points of the unit ball.

        Returns
        -------
        Tensor of shape (n, m, d)
        """
        raise NotImplementedError(f"The regions of {type(self).__name__} are not images of a ball.")

    def piece_scores(self, shape: Shape, y: Tensor) -> Tensor:
        """Evaluate each component's score. G is their minimum.

        Parameters
        ----------
        shape : dict of Tensor
            What `describe` gave.
        y : Tensor of shape (n, m, d)
            Points in the transformed space of the targets.

        Returns
        -------
        Tensor of shape (K, n, m)
            The scores.
        """
        return self.score(shape, y)[None]

    def piece_log_volumes(self, shape: Shape, threshold: Tensor) -> Tensor:
        """Give `log_volume` for each component.

        Parameters
        ----------
        shape : dict of Tensor
            What `describe` gave.
        threshold : Tensor of shape (n,)
            Each row's threshold on G.

        Returns
        -------
        Tensor of shape (K, n)
            The log volumes.
        """
        return self.log_volume(shape, threshold)[None]

    def piece_points(self, shape: Shape, threshold: Tensor, ball: Tensor) -> Tensor:
        """Apply `from_ball` for each component.

        Parameters
        ----------
        shape : dict of Tensor
            What `describe` gave.
        threshold : Tensor of shape (n,)
            Each row's threshold on G.
        ball : Tensor of shape (K, n, m, d)
            Points of the unit ball.

        Returns
        -------
        Tensor of shape (K, n, m, d)
            Points of each component's region.
        """
        return self.from_ball(shape, threshold, ball[0])[None]

    def student_loss(self, shape: Shape, y: Tensor) -> tuple[Tensor, Tensor]:
        """The warm-up's loss: minus the log-likelihood of a Student distribution with these level sets.

        Parameters
        ----------
        shape : dict of Tensor
            What `describe` gave.
        y : Tensor of shape (n, d)
            Each row's transformed targets.

        Returns
        -------
        loss, score : Tensor of shape (n,)
            The loss, and G at `y`.
        """
        score = self.score(shape, y[:, None])[:, 0]
        return self.log_volume(shape, score.new_ones(len(y))) + student_tail(score, self.n_targets), score

    def anneal(self, step: int) -> None:
        """Prepare for a training step. Override this for a frontier that changes as training goes on.

        Parameters
        ----------
        step : int
            The number of the step that comes next.
        """


def student_tail(squared_distance: Tensor, n_targets: int, dof: float = 6.0) -> Tensor:
    """How far a Student log density has fallen. Six degrees of freedom shrug off outliers at little cost otherwise."""
    return (dof + n_targets) / 2 * (squared_distance / dof).log1p()
