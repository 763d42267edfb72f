"""Linear constraints on the targets, as a change to free targets that the model is fitted on.

An equality drops a target. An inequality replaces one by its slack, such as high - low, which is bounded by 0. What
is left over, such as the dropped share's own bound, cuts the free targets' space as a `Polytope`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from superlevel.errors import InputError
from superlevel.preprocessing.linear_forms import LinearForm, parse_constraints, written
from superlevel.preprocessing.polytope import Polytope
from superlevel.preprocessing.precision import Precision
from superlevel.preprocessing.support import Bounds, Support, given_ranges
from superlevel.support.arrays import Array

WHY_WHOLE_ROWS = "Under constraints a row must be whole, since one gap can hide several of the free targets. "
_ZERO = 1e-10  # a factor this small beside the form's largest is what elimination left of 0
_NEAR_A_BOUND = 0.05  # the share of rows by which a target's distance from its bounds is judged
_KEPT_DIGITS = 12
_ON_A_FACE = 0.01  # the share of rows from which a target's bound counts as a value that it takes
_MOST_TARGETS_SEARCHED = 64


@dataclass
class Constraints:
    """With D targets and d free ones, u = `to_free` @ [y, 1] and y = `to_targets` @ [u, 1].

    `support` holds the targets' own bounds, and `free_ranges` is (d, 2): the declared bounds of the free targets.
    A volume in u times exp(`log_jacobian`) is one in the targets, less the last-named of each equality.
    `inner_point` is the mean of u. `reaches_faces` says that rows lie right on the bound of a target that is not free.
    """

    forms: list[LinearForm]
    names: list[str]
    precision: Precision
    support: Support
    free_names: list[str]
    free_ranges: Array
    to_free: Array
    to_targets: Array
    log_jacobian: float
    inner_point: Array
    reaches_faces: bool

    @classmethod
    def fit(cls, texts: list[str], y: Array, names: list[str], bounds: Bounds) -> "Constraints":
        """From (n, D) training rows that obey the constraints."""
        forms, support = parse_constraints(texts, names), Support.fit(y, names, bounds, False)
        distances = np.minimum(y - support.low, support.high - y)
        change = _Change(len(names))
        # The model follows the bounds and point masses of free targets only, so the target that gives way is the one
        # that stays farthest from its bounds.
        room = np.array([_room(distance, column) for distance, column in zip(distances.T, y.T, strict=True)])
        for form in sorted(forms, key=lambda form: not form.is_equality):
            slack = y @ form.factors[:-1] + form.factors[-1]
            change.apply(form, room, least_room=-np.inf if form.is_equality else _room(slack, slack))
        if not change.kept.any():
            raise InputError(f"The constraints {texts} fix every target, so nothing is left to predict.")
        to_free, to_targets = change.matrices()
        is_free = change.untouched
        return cls(
            forms=forms,
            names=names,
            precision=Precision.detect(y),
            support=support,
            free_names=[names[j] if is_free[j] else written(change.to_free[j], names) for j in change.positions],
            free_ranges=_declared_ranges(forms, change, given_ranges(bounds, names)),
            to_free=to_free,
            to_targets=to_targets,
            log_jacobian=float(np.linalg.slogdet(to_targets[_measured(forms, len(names)), :-1])[1]),
            inner_point=_affine(to_free, y.mean(0)),
            reaches_faces=bool(((distances[:, ~is_free] == 0).mean(0) > _ON_A_FACE).any()),
        )

    @property
    def measured(self) -> Array:
        """(D,) bools: the targets in which volume is measured."""
        return _measured(self.forms, len(self.names))

    def free_bounds(self, bounds: Bounds) -> Bounds:
        """The `bounds` argument for the free targets."""
        ranges = zip(self.free_names, self.free_ranges.tolist(), strict=True)
        return {name: (low, high) for name, (low, high) in ranges if bounds is None or np.isfinite([low, high]).any()}

    def free(self, y: Array) -> Array:
        """(..., d) free targets, from (..., D) targets. A miss within rounding is moved onto the bound."""
        y = np.clip(y, -1e150, 1e150)  # an infinite value times a factor of 0 would give NaN
        free = _affine(self.to_free, y)
        # 0.3 - 0.1 and 0.4 - 0.2 must come out equal, or ties and point masses would be lost.
        is_sum = np.count_nonzero(self.to_free, axis=1) > 1
        sizes = _affine(np.abs(self.to_free[is_sum]), np.abs(y))
        factor = 10.0 ** (_KEPT_DIGITS - np.ceil(np.log10(sizes + 1e-100)))
        free[..., is_sum] = np.round(free[..., is_sum] * factor) / factor
        return np.clip(free, *self.free_ranges.T)

    def free_form(self, weights: Array) -> Array:
        """(d + 1,): a weighted sum of the targets, as factors of the free targets and a constant."""
        return _cleaned(weights @ self.to_targets, np.abs(weights).max())

    def targets(self, free: Array) -> Array:
        """(..., D) targets, from (..., d) free targets inside the polytope."""
        y = _affine(self.to_targets, free)
        # A share that is 100 less the others must be exactly 0 where they sum to 100.
        noise = 10.0**-_KEPT_DIGITS * _affine(np.abs(self.to_targets), np.abs(free))
        y = np.where(y <= self.support.low + noise, self.support.low, y)
        return np.where(y >= self.support.high - noise, self.support.high, y)

    def excludes(self, y: Array) -> Array:
        """(...,): whether (..., D) points lie outside the bounds, or break a constraint beyond rounding."""
        return self.support.excludes(y) | _broken(self.forms, self.precision, y).any(-1)

    def polytope(self, free_support: Support) -> Polytope:
        """Where the free targets can lie."""
        each = np.eye(len(self.names))
        forms = [form.factors for form in self.forms if not form.is_equality]
        forms += [np.r_[each[j], -low] for j, low in enumerate(self.support.low) if np.isfinite(low)]
        forms += [np.r_[-each[j], high] for j, high in enumerate(self.support.high) if np.isfinite(high)]
        faces = [_cleaned(_substituted(form, self.to_targets)) for form in forms]
        faces_array = np.reshape(faces, (len(faces), len(self.free_names) + 1))
        return Polytope.of(faces_array, free_support.low, free_support.high, self.inner_point)


class _Change:
    """Gaussian elimination. Place j starts as target j, and may be dropped or given to a slack."""

    def __init__(self, n_targets: int) -> None:
        self.to_free, self.to_targets = np.eye(n_targets, n_targets + 1), np.eye(n_targets, n_targets + 1)
        self.kept, self.untouched = np.ones(n_targets, bool), np.ones(n_targets, bool)

    @property
    def positions(self) -> Array:
        return np.flatnonzero(self.kept)

    def apply(self, form: LinearForm, room: Array, least_room: float) -> None:
        """Of the form's targets with at least `least_room`, the one with the most gives way: the last-named if tied."""
        factors = _cleaned(_substituted(form.factors, self.to_targets), np.abs(form.factors[:-1]).max())
        involved = np.flatnonzero(factors[:-1])
        candidates = [j for j in [*form.named[::-1], *involved] if factors[j] and self.untouched[j]]
        candidates = [j for j in candidates if room[j] >= least_room]
        if not candidates or (len(involved) == 1 and not form.is_equality):
            return
        place = max(candidates, key=lambda j: room[j])
        solved = -factors / factors[place]
        solved[place] = 0 if form.is_equality else 1 / factors[place]
        users = self.to_targets[:, place].copy()
        self.to_targets[:, place] = 0
        self.to_targets += users[:, None] * solved
        self.to_free[place] = form.factors
        self.kept[place], self.untouched[place] = not form.is_equality, False

    def matrices(self) -> tuple[Array, Array]:
        return self.to_free[self.kept], self.to_targets[:, np.r_[self.kept, True]]


def _affine(matrix: Array, points: Array) -> Array:
    return points @ matrix[:, :-1].T + matrix[:, -1]


def _substituted(factors: Array, to_targets: Array) -> Array:
    """A form of the targets as a form of the free targets."""
    result = factors[:-1] @ to_targets
    result[-1] += factors[-1]
    return result


def _cleaned(factors: Array, size: float | None = None) -> Array:
    slopes = factors[:-1]
    return np.r_[np.where(np.abs(slopes) > _ZERO * (size or np.abs(slopes).max()), slopes, 0), factors[-1]]


def _room(distances: Array, values: Array) -> float:
    """How far a quantity stays from its bounds, in standard deviations. Rows right on a bound make it negative."""
    near = np.quantile(distances, _NEAR_A_BOUND, method="lower")
    return float(near / (values.std() + 1e-300) if near > 0 else -np.mean(distances <= 0))


def n_free_targets(forms: list[LinearForm], n_targets: int) -> int:
    return int(_measured(forms, n_targets).sum()) if forms else n_targets


def _measured(forms: list[LinearForm], n_targets: int) -> Array:
    """Which targets volume is measured in: all but the last-named of each equality."""
    change = _Change(n_targets)
    for form in forms:
        if form.is_equality:
            change.apply(form, np.zeros(n_targets), least_room=0)
    return change.kept


def _declared_ranges(forms: list[LinearForm], change: _Change, given: dict[int, tuple[float, float]]) -> Array:
    """(d, 2): from the user's bounds, and from each inequality that is about one free target alone."""
    ranges = np.tile([-np.inf, np.inf], (len(change.kept), 1))
    for j, ends in given.items():
        ranges[j] = ends if change.untouched[j] else ranges[j]
    for form in forms:
        factors = _cleaned(_substituted(form.factors, change.to_targets))
        if not form.is_equality and np.count_nonzero(factors[:-1]) == 1:
            j = np.flatnonzero(factors)[0]
            end, (low, high) = 0.0 - factors[-1] / factors[j], ranges[j]
            ranges[j] = (max(low, end), high) if factors[j] > 0 else (low, min(high, end))
    return ranges[change.kept]


def _broken(forms: list[LinearForm], precision: Precision, y: Array) -> Array:
    """(..., forms), for (..., D) points."""
    factors, y = np.array([form.factors for form in forms]), np.clip(y, -1e150, 1e150)
    values = _affine(factors, y)
    allowed = precision.errors(y) @ np.abs(factors[:, :-1]).T + 10.0**-_KEPT_DIGITS * np.abs(factors[:, -1])
    return (values < -allowed) | ((values > allowed) & [form.is_equality for form in forms])


def check_constraints(forms: list[LinearForm], y: Array, names: list[str], index: Any) -> None:
    """Stops at the first of these rows that breaks a constraint beyond rounding. Rows with a gap are passed over."""
    whole = np.isfinite(y).all(1)
    if not (forms and whole.any()):
        return
    y, index = y[whole, : len(names)], index[whole]
    broken = _broken(forms, Precision.detect(y), y)
    if broken.any():
        row, number = np.argwhere(broken)[0]
        form, count = forms[number], int(broken.any(1).sum())
        values = ", ".join(f"{names[j]} = {y[row, j]:.10g}" for j in list(dict.fromkeys(form.named))[:10])
        others = f" In all, {count} rows break a constraint." if count > 1 else ""
        raise InputError(
            f"The row with index {index[row]} breaks the constraint {form.text!r} by more than rounding: it has "
            f"{values}.{others} Correct or drop such rows, or change the constraint."
        )


def suggested_equalities(y: Array, names: list[str]) -> list[str]:
    """Equalities with short factors that all these (n, D) rows obey within rounding, written as constraints."""
    y = y[np.isfinite(y).all(1)][:5000]
    if not 1 < y.shape[1] <= _MOST_TARGETS_SEARCHED or len(y) < 2 * y.shape[1] + 20:
        return []
    precision, centered = Precision.detect(y), y - y.mean(0)
    independent, found = [0], []
    for j in range(1, y.shape[1]):
        slopes = np.linalg.lstsq(centered[:, independent], centered[:, j])[0]
        factors = np.zeros(y.shape[1] + 1)
        factors[j], factors[independent] = 1, -slopes.round(2)
        values = y @ factors[:-1]
        factors[-1] = -np.round(np.median(values), 6)
        holds = not _broken([LinearForm("", factors, True, [])], precision, y).any()
        # Small counts obey almost any equality within rounding, so it must also explain nearly all of the target.
        if holds and values.std() < 0.2 * y[:, j].std():
            found.append(f"{written(np.maximum(factors, 0), names)} == {written(np.maximum(-factors, 0), names)}")
        else:
            independent.append(j)
    return found
