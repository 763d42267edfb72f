"""The named data sets, a user's file in the same form, and synthetic laws with their oracles."""
