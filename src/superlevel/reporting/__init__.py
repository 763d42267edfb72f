"""Figures, tables of regions and the HTML report."""
