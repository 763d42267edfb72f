"""The stored names of the fitted frontiers and the refiners."""

from superlevel.frontiers.flows.fitted import FittedFlow
from superlevel.frontiers.flows.spec import FrontierSpec
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.mixture.density import Contour
from superlevel.frontiers.mixture.fitted import FittedMixture
from superlevel.frontiers.mixture.frame import Frame
from superlevel.frontiers.mixture.spec import MixtureSpec
from superlevel.frontiers.scores import Scores
from superlevel.refinement.base import NetworkRefiner
from superlevel.refinement.boosted import LightGBMRefiner
from superlevel.refinement.in_context import TabICLRefiner
from superlevel.support.records import Stored

RECORDS = (
    Stored("TrainedFrontier", FittedFlow, "spec n_inputs n_targets weights anchor history window_gain"),
    Stored(
        "FrontierSpec",
        FrontierSpec,
        "network n_pieces form unit_determinant width depth dropout "
        "flow_layers flow_width flow_depth frozen_weight_steps",
    ),
    Stored("TrainedMixture", FittedMixture, "spec weights anchor frame history contour window_gain window_weights"),
    Stored(
        "MixtureSpec",
        MixtureSpec,
        "n_features n_targets members width depth dropout scales_as_one",
        n_pieces="n_components",
        atom_target="mass_target",
    ),
    Stored("Frame", Frame, "slope unwhitening"),
    Stored("Contour", Contour, "tilt temper tail"),
    Stored("NetworkRefiner", NetworkRefiner),
    Stored("LightGBMRefiner", LightGBMRefiner, "model"),
    Stored("TabICLRefiner", TabICLRefiner, "columns context tau seed device weights_path weights_sha256"),
    Stored("Scores", Scores, "log_score independent", clues="features"),
    Stored("Traits", RowInputs, "inputs members shift stretch known"),
)
