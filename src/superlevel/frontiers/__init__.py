"""Frontiers G(x, y) and their volumes. Subclass `Frontier` to add your own."""

from superlevel.frontiers.base import Frontier, Shape, log_unit_ball_volume

__all__ = ["Frontier", "Shape", "log_unit_ball_volume"]
