"""Which guarantee a calibration gives, in words."""

from dataclasses import dataclass, field

from superlevel.calibration import confidence as exact_ranks
from superlevel.calibration import ranks
from superlevel.calibration.scores import Calibration

_KINDS = {"rows": "split", "folds": "cross_fitted", "subjects": "subjects", "time": "online"}


@dataclass(frozen=True, repr=False)
class Guarantee:
    """What a model promises about its coverage, and on what assumption. It prints as one sentence.

    Attributes
    ----------
    kind : {"split", "cross_fitted", "subjects", "online", "none"}
        How the model was calibrated: on held-out rows, on folds of a small table, on held-out subjects, along a
        series, or not yet.
    tau : float
        The coverage that is promised.
    n_calibration : int
        The number of calibration rows, or of subjects. Copies of a row count once.
    by_group : bool
        Whether the promise holds within each of the `groups`.
    weights : {"given", "estimated"} or None
        Where the calibration rows' weights came from.
    confidence : float or None
        The share of calibration sets for which coverage is at least `tau`, if the model was asked for one.
    with_center : bool
        Whether the model builds on the user's own regressor.
    with_gaps : bool
        Whether some calibration rows lack a target. The promise is then about the targets that a row shows.
    doubts : list of str
        Signs, seen while fitting or calibrating, that the assumption is false. Each was also given as a warning.

    Examples
    --------
    >>> from superlevel.calibration.guarantee import Guarantee
    >>> Guarantee("split", tau=0.9, n_calibration=450).assumption
    'new rows are exchangeable with the 450 calibration rows'
    """

    kind: str
    tau: float
    n_calibration: int = 0
    by_group: bool = False
    weights: str | None = None
    confidence: float | None = None
    with_center: bool = False
    with_gaps: bool = False
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        calibration: Calibration | None,
        tau: float,
        *,
        estimated_weights: bool = False,
        confidence: float | None = None,
        with_center: bool = False,
        with_gaps: bool = False,
        doubts: list[str] | None = None,
    ) -> "Guarantee":
        """Describe a calibration. A fitted model does this for you, in its ``guarantee_``.

        Parameters
        ----------
        calibration : Calibration or None
            The calibration scores, or None for a model that has none yet.
        tau : float
            The coverage level.
        estimated_weights : bool, default=False
            Whether the weights were estimated, and not given.
        confidence, with_center, with_gaps, doubts : optional
            As the attributes of those names.

        Returns
        -------
        Guarantee
            What that calibration promises.
        """
        if calibration is None:
            return cls("none", tau)
        return cls(
            kind=_KINDS[calibration.basis],
            tau=tau,
            n_calibration=calibration.n_independent,
            by_group=calibration.group_scores is not None,
            weights="estimated" if estimated_weights else None if calibration.typical_weight is None else "given",
            confidence=confidence,
            with_center=with_center,
            with_gaps=with_gaps,
            doubts=list(doubts or []),
        )

    @property
    def distribution_free(self) -> bool:
        """Whether coverage is proved for every distribution that meets the `assumption`."""
        return self.kind in ("split", "subjects", "online") and self.weights != "estimated"

    @property
    def assumption(self) -> str:
        """What must be true for the promise to hold."""
        if self.kind == "none":
            return "conformalize is called on rows that the model has not seen"
        if self.kind == "online":
            return "update is given every row in turn and the scores stay bounded"
        known = f"the {self.n_calibration:,} {'' if self.kind == 'cross_fitted' else 'calibration '}{self._units}"
        known += " (gaps included)" * self.with_gaps
        alike = f"differ from {known} only as the {self.weights} weights say"
        parts = [f"new {self._units} " + (alike if self.weights else f"are exchangeable with {known}")]
        parts += ["leaving some out changes the fit little"] * (self.kind == "cross_fitted")
        parts += ["center was not fitted on them beforehand"] * self.with_center
        return " and ".join(parts)

    def __str__(self) -> str:
        if self.kind == "none":
            return f"There is no guarantee until {self.assumption}."
        if self._rank > self.n_calibration:
            return (
                f"Regions are the whole space, since {self.n_calibration} calibration {self._units} are too few to "
                f"promise {_percent(self.tau)}."
            )
        if self.doubts:
            return f"The guarantee of {_percent(self.tau)} coverage is in doubt, since {' and '.join(self.doubts)}."
        sentence = f"{self._promise}, if {self.assumption}"
        if self.kind == "cross_fitted":
            sentence += "; this small table was cross-fitted, so set calibration_size for a distribution-free guarantee"
        return f"{sentence}."

    __repr__ = __str__

    @property
    def _units(self) -> str:
        return "subjects" if self.kind == "subjects" else "rows"

    @property
    def _rank(self) -> int:
        if self.confidence is None:
            return ranks.rank(self.n_calibration, self.tau)
        return exact_ranks.rank(self.n_calibration, self.tau, self.confidence)

    @property
    def _promise(self) -> str:
        share = f"{'at least' if self.distribution_free else 'about'} {_percent(self.tau)}"
        within = " within each group" * self.by_group
        if self.kind == "online":
            fall = "have their shown targets" if self.with_gaps else "fall"
            return f"In the long run {share} of rows{within} {fall} inside their regions, however the series drifts"
        row = "row of a new subject" if self.kind == "subjects" else "new row"
        falls = f"The targets that a {row} shows fall" if self.with_gaps else f"A {row} falls"
        promise = f"{falls} inside its region with probability {share}{within}"
        if self.confidence is not None:
            promise += f", for {_percent(self.confidence)} of calibration sets"
        return promise + ", whatever the distribution" * self.distribution_free


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"
