"""A box that is cut by slanted faces."""

from dataclasses import dataclass

import numpy as np

from superlevel.support.arrays import Array

_ROUNDS = 30
_NOISE = 1e-14  # relative: a point this little beyond a face is on it


@dataclass
class Polytope:
    """The points u from `low` to `high` with `faces` @ [u, 1] >= 0. `inner_point` is one of them."""

    faces: Array
    low: Array
    high: Array
    inner_point: Array

    @classmethod
    def of(cls, faces: Array, low: Array, high: Array, inner_point: Array) -> "Polytope":
        """Without the faces that the box already obeys."""
        cutting = _least_values(faces, low[None], high[None])[0] < -1e-12 * np.abs(faces[:, -1])
        return cls(faces[cutting], low, high, inner_point)

    def cuts(self, boxes: Array) -> Array:
        """(n,): whether a face cuts each of the (n, d, 2) boxes."""
        return np.asarray((_least_values(self.faces, boxes[..., 0], boxes[..., 1]) < 0).any(1))

    def holds(self, points: Array) -> Array:
        """(...,), for (..., d) points of the box."""
        noise = _NOISE * (np.abs(points) @ np.abs(self.faces[:, :-1]).T)
        return (self._values(points) >= -noise).all(-1)

    def moved_inside(self, points: Array, mirrored: bool = False) -> Array:
        """(..., d) points of the box, with those beyond a face put on it, or `mirrored` in it."""
        points, outside = points.copy(), ~self.holds(points)
        strays = points[outside]
        for _ in range(_ROUNDS):
            moving = ~self.holds(strays)
            if not moving.any():
                break
            strays[moving] = self._step(strays[moving], 2.0 if mirrored else 1.0)
        # In a sharp corner the steps converge slowly. The line to the inner point finishes the job.
        moving = ~self.holds(strays)
        depths, room = np.maximum(-self._values(strays[moving]), 0), np.maximum(self._values(self.inner_point), 1e-300)
        share = (depths / (depths + room)).max(1, initial=0, keepdims=True)
        strays[moving] += share * (self.inner_point - strays[moving])
        points[outside] = strays
        return points

    def _values(self, points: Array) -> Array:
        return points @ self.faces[:, :-1].T + self.faces[:, -1]

    def _step(self, points: Array, stride: float) -> Array:
        """Straight towards the face that each (m, d) point is farthest beyond. A value on its bound stays there."""
        values = self._values(points)
        worst = values.argmin(1)
        slopes = self.faces[worst, :-1]
        direction = np.where(np.where(slopes < 0, points <= self.low, points >= self.high), 0, slopes)
        distance = -values[np.arange(len(points)), worst] / (np.square(direction).sum(1) + 1e-100)
        return np.clip(points + stride * distance[:, None] * direction, self.low, self.high)


def _least_values(faces: Array, low: Array, high: Array) -> Array:
    """(n, faces): each face's least value in boxes with (n, d) corners."""
    low, high = np.clip([low, high], -1e150, 1e150)  # an infinite end times a factor of 0 would give NaN
    return low @ np.maximum(faces[:, :-1], 0).T + high @ np.minimum(faces[:, :-1], 0).T + faces[:, -1]
