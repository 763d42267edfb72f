"""Baselines, benchmark cells and synthetic studies."""
