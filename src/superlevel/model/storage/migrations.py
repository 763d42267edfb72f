"""One migration for each format. Model folders, catalog entries and pickles all pass through them.

A migration gets one record's stored name and fields, whose inner records are already up to date. A field that was
added with a default that means what older models did needs none; that is all that format 2 did to a model.
"""

from superlevel.support.records import FORMAT, Fields


def _from_format_2(name: str, fields: Fields) -> Fields:
    if name == "Anchor":
        fields["sources"] = ["standardised" if source == "straight" else source for source in fields["sources"]]
    if name == "TrainedMixture":
        fields["weights"] = {key.replace("raw_freedom", "raw_dof"): array for key, array in fields["weights"].items()}
    if name in ("TrainedMixture", "TrainedFrontier"):
        lines = fields.get("history", [])
        fields["history"] = [line | {"phase": "window" if line.get("window_low") else "warm_up"} for line in lines]
    if name == "Calibration" and fields.get("basis") == "time":
        fields["plain_offsets"] = True
    if name == "Tracker":
        del fields["base_cuts"]  # they are read from the calibration scores
    return fields


_MIGRATIONS = {2: _from_format_2}


def migrated(name: str, fields: Fields, version: int) -> Fields:
    """The fields of a record of format `version`, as today's format has them."""
    for older in range(version, FORMAT):
        if older in _MIGRATIONS:
            fields = _MIGRATIONS[older](name, dict(fields))
    return fields
