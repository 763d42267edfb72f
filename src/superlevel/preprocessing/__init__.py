"""Splits, feature encoding and the invertible target transform."""
