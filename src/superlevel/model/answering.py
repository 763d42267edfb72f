"""What the estimator's methods share: the fitted model, and the reading of new rows."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from superlevel.calibration.scores import Query
from superlevel.model.fitted import Model, Reading


class AnsweringBase:
    """The base of the estimator's mixins. `_flat` says that the training targets had one dimension."""

    model_: Model
    _flat: bool

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return self.model_

    def _question(self, X: Any, tau: Any, groups: Any, confidence: Any, sample_weight: Any) -> tuple[Reading, Query]:
        model = self._fitted()
        model.require_calibration()
        reading = model.read(model.transformed(X))
        return reading, model.query(len(reading.cases), reading.weights, tau, groups, confidence, sample_weight)
