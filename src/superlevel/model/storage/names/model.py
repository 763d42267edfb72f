"""The stored names of the model and of the stages' results."""

from superlevel.anchors.stage import AnchoredInputs
from superlevel.calibration.weights import FeatureShift
from superlevel.model.fitted import Model
from superlevel.model.stages import Anchors, FrontierScores, Refined, Trained
from superlevel.support.records import Stored

RECORDS = (
    Stored(
        "Model",
        Model,
        "tau preprocessor frontier refiner seen calibration held_out series shift roles confidence hidden_columns "
        "doubts with_gaps",
    ),
    Stored("FeatureShift", FeatureShift, "slopes offset cap"),
    Stored("Footing", AnchoredInputs, "anchor train_inputs", stop_inputs="validation_inputs"),
    Stored("Anchors", Anchors, "seconds", footings="anchorings"),
    Stored("Trained", Trained, "frontier settings seconds unseen_inputs"),
    Stored("FrontierScores", FrontierScores, "train", stop="validation"),
    Stored("Refined", Refined, "refiner settings seconds"),
)
