"""The stored names of what many targets, constraints and labels add to a model."""

from superlevel.anchors.components import ComponentAnchor
from superlevel.frontiers.shared.fitted import FittedEllipsoid
from superlevel.preprocessing.classifier import Classifier
from superlevel.preprocessing.constraints import Constraints
from superlevel.preprocessing.labels import Labels
from superlevel.preprocessing.linear_forms import LinearForm
from superlevel.preprocessing.precision import Precision
from superlevel.support.records import Stored

RECORDS = (
    Stored("ComponentAnchor", ComponentAnchor, "linear reads_standardised trees directions log_scale summary columns"),
    Stored("SharedEllipsoid", FittedEllipsoid, "anchor factor dof layers loadings history window_gain"),
    Stored(
        "Constraints",
        Constraints,
        "forms names precision support free_names free_ranges to_free to_targets log_jacobian inner_point "
        "reaches_faces",
    ),
    Stored("LinearForm", LinearForm, "text factors is_equality named"),
    Stored("Precision", Precision, "decimals digits float_error"),
    Stored("Labels", Labels, "names positions combinations"),
    Stored("Classifier", Classifier, "slopes intercept trees"),
)
