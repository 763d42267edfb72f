"""Regions in the user's units: membership, volume, bounds, samples and outlines."""

from superlevel.regions.batch import Regions
from superlevel.regions.single import Region

__all__ = ["Region", "Regions"]
