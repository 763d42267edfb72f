"""The stored names of what many targets, constraints and labels add to a model."""

from superlevel.anchors.components import ComponentAnchor
from superlevel.frontiers.shared.fitted import FittedEllipsoid
from superlevel.support.records import Stored

RECORDS = (
    Stored("ComponentAnchor", ComponentAnchor, "linear reads_standardised trees directions log_scale summary columns"),
    Stored("SharedEllipsoid", FittedEllipsoid, "anchor factor dof layers loadings history window_gain"),
)
