"""The names under which a model's parts are stored. They never change, whatever the code calls them."""

from superlevel.model.storage.names import anchors, calibration, frontiers, model, preprocessing, targets
from superlevel.support.records import declare

RECORDS = tuple(
    record for part in (preprocessing, anchors, frontiers, calibration, model, targets) for record in part.RECORDS
)

declare(*RECORDS)
