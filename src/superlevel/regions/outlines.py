"""One region's outline: intervals for one target, polygons for two."""

from typing import Any

import numpy as np
import shapely
import torch

from superlevel.regions.sublevel import Sublevel


class Polygons(list[shapely.Polygon]):
    """Shapely polygons, largest first. The list as a whole is also a GeoJSON MultiPolygon."""

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return dict(shapely.MultiPolygon(self).__geo_interface__)


def intervals(region: Sublevel) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for low, high in region.transform.inverse(region.segments()[0, ..., None])[..., 0].tolist():
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], high)
        else:
            merged.append((low, high))
    return merged


def polygons(region: Sublevel, n_vertices: int) -> Polygons:
    """The union of the pieces' boundaries, each the image of a circle."""
    angles = torch.arange(n_vertices, dtype=torch.float64) * 2 * np.pi / n_vertices
    rings = region.piece_points(torch.stack([angles.cos(), angles.sin()], dim=1))[:, 0][region.present()[:, 0]]
    union = shapely.union_all(
        [shapely.make_valid(shapely.Polygon(ring)) for ring in region.transform.inverse(rings.numpy())]
    )
    parts = [part for part in shapely.get_parts(shapely.get_parts(union)) if isinstance(part, shapely.Polygon)]
    return Polygons(shapely.geometry.polygon.orient(part) for part in sorted(parts, key=lambda part: -part.area))
