"""The names under which a model's parts are stored. They never change, whatever the code calls them."""

from superlevel.model.storage.names import anchors, calibration, frontiers, model, preprocessing
from superlevel.support.records import declare

RECORDS = (*preprocessing.RECORDS, *anchors.RECORDS, *frontiers.RECORDS, *calibration.RECORDS, *model.RECORDS)

declare(*RECORDS)
