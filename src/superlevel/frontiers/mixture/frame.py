"""The coordinates that the mixture's network works in: the anchor's errors, whitened."""

from dataclasses import dataclass, replace

import numpy as np

from superlevel.anchors.blend import Anchor
from superlevel.frontiers.distribution import Mixture
from superlevel.support.arrays import Array

_LARGEST_ERROR = 1e4  # in scales. A wilder row would overflow float32, and teaches no more


@dataclass
class Frame:
    """From the network's whitened errors e to transformed targets: z = slope m + s (`unwhitening` e).

    m and log s, the anchor's location and log-scale, are the last 2d of the inputs.
    """

    slope: Array
    unwhitening: Array

    @classmethod
    def fit(cls, anchor: Anchor, inputs: Array, z: Array, free: Array) -> "Frame":
        """The anchor predicts point masses and other values together, so a target with one gets its own frame."""
        d = z.shape[1]
        if free.all():
            return cls(slope=np.ones(d), unwhitening=np.linalg.inv(anchor.whitening))
        slope, size = np.ones(d), np.ones(d)
        for j in np.flatnonzero(~free.all(0) & (free.sum(0) > 1)):
            # The slope is fitted in each row's own scale. Otherwise the rows with a tiny scale would swell `size`.
            scale = np.exp(inputs[free[:, j], j - d])
            location, target = inputs[free[:, j], j - 2 * d] / scale, z[free[:, j], j] / scale
            covariance = np.cov(location, target)
            slope[j] = np.clip(covariance[0, 1] / (covariance[0, 0] + 1e-9), 0, 1)
            size[j] = np.std(target - slope[j] * location) + 0.01
        return cls(slope=slope, unwhitening=np.diag(size))

    def _place(self, inputs: Array) -> tuple[Array, Array]:
        d = len(self.slope)
        return self.slope * inputs[:, -2 * d : -d], np.exp(inputs[:, -d:].astype(float))

    def errors(self, inputs: Array, z: Array) -> tuple[Array, Array]:
        """e, and the log of each target's unit in it: both (n, d)."""
        location, scale = self._place(inputs)
        errors = ((z - location) / scale) @ np.linalg.inv(self.unwhitening).T
        return np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR), np.log(scale * np.diagonal(self.unwhitening))

    def errors_of_steps(self, inputs: Array, steps: Array) -> Array:
        """(n, d, m): how e changes with (d, n, m) changes of z."""
        scale = self._place(inputs)[1].astype(steps.dtype)
        return np.linalg.inv(self.unwhitening).astype(steps.dtype) @ (steps.transpose(1, 0, 2) / scale[..., None])

    def errors_of_points(self, inputs: Array, z: Array) -> Array:
        """(n, d, m): e at (d, n, m) points."""
        return self.errors_of_steps(inputs, z - self._place(inputs)[0].T[..., None].astype(z.dtype))

    def placed(self, inputs: Array, errors: Mixture) -> Mixture:
        location, scale = (part.T[:, None] for part in self._place(inputs))
        center, factor = (
            (self.unwhitening @ part.reshape(len(part), -1)).reshape(part.shape)
            for part in (errors.center, errors.factor)
        )
        return replace(errors, center=location + scale * center, factor=scale[:, None] * factor)
