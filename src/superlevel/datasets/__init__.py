"""The named data sets, a user's file in the same form, and synthetic distributions with their oracles."""

NAMED_SETS = ("house", "bias", "casp", "taxi", "rf1", "rf2")
