"""The stored names of the anchors."""

from superlevel.anchors.blend import Anchor
from superlevel.anchors.kriging import Kriging
from superlevel.anchors.linear import Linear
from superlevel.anchors.trees import Trees
from superlevel.support.records import Stored

RECORDS = (
    Stored(
        "Anchor",
        Anchor,
        "sources linear kriging trees weights log_scale scale_slope whitening columns location_range leeway",
        hint_mean="stacked_mean",
        hint_spread="stacked_scale",
        straight="standardised",
    ),
    Stored("Linear", Linear, "slopes intercept low high"),
    Stored("Kriging", Kriging, "projection trend kernel noise places residuals"),
    Stored("Trees", Trees, "models"),
)
