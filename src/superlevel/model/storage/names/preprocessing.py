"""The stored names of the encoders, the transforms and the prepared rows."""

from superlevel.preprocessing.columns import CategoryColumn, Extent, NumberColumn
from superlevel.preprocessing.compression import AsinhMap
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.preprocessing.lags import Lagging
from superlevel.preprocessing.monotone import MonotoneMap
from superlevel.preprocessing.prepared import Prepared
from superlevel.preprocessing.roles import Roles
from superlevel.preprocessing.rounding import Resolution
from superlevel.preprocessing.rows import Preprocessor, Rows
from superlevel.preprocessing.splits import Copies, Split
from superlevel.preprocessing.support import PointMass, Support
from superlevel.preprocessing.targets import TargetTransform
from superlevel.preprocessing.timeline import Grid
from superlevel.support.records import Stored

RECORDS = (
    Stored("Preprocessor", Preprocessor, "features targets seed constraints labels classifier"),
    Stored("FeatureEncoder", FeatureEncoder, "names named columns with_gaps"),
    Stored("NumberColumn", NumberColumn, "name kind maps flags_missing extents zoned shifted"),
    Stored("Extent", Extent, "mean spread far_below far_above"),
    Stored("CategoryColumn", CategoryColumn, "name kind levels means new_share most_flags"),
    Stored("Roles", Roles, "groups subject weight time series ahead lagging units spelling dayfirst"),
    Stored("Lagging", Lagging, "time series targets ahead lags grid tail"),
    Stored("Grid", Grid, "unit origin step"),
    Stored("TargetTransform", TargetTransform, "kind names maps resolutions known_support"),
    Stored("MonotoneMap", MonotoneMap, "values scores"),
    Stored("AsinhMap", AsinhMap, "origin knee mean spread"),
    Stored("Resolution", Resolution, "positions widths"),
    Stored("Support", Support, "low high given", atoms="point_masses"),
    Stored("Atom", PointMass, "target value low high rounded", price="nominal_width"),
    Stored("Split", Split, "train calibration test cross_fitted repeats copies gap skipped", stop="validation"),
    Stored("Copies", Copies, "positions originals samples recurring"),
    Stored(
        "Prepared",
        Prepared,
        "preprocessor train calibration seen cross_fitted groups clock originals gap hidden_columns doubts",
        stop="validation",
    ),
    Stored(
        "Rows", Rows, "x y center values weights dependence samples", y_spread="y_dequantized", straight="standardised"
    ),
    Stored("Dependence", Dependence, "subjects delay"),
)
