"""One region's outline: intervals for one target, polygons for two."""

from typing import Any

import shapely

from superlevel.frontiers.sublevel import Sublevel


class Polygons(list[shapely.Polygon]):
    """Shapely polygons, largest first. The list as a whole is also a GeoJSON MultiPolygon."""

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return dict(shapely.MultiPolygon(self).__geo_interface__)


def intervals(region: Sublevel) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for low, high in sorted(region.intervals().tolist()):
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return merged


def polygons(region: Sublevel, n_vertices: int) -> Polygons:
    parts = shapely.get_parts(shapely.get_parts(region.outline(n_vertices)))
    filled = [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]
    return Polygons(shapely.geometry.polygon.orient(part) for part in sorted(filled, key=lambda part: -part.area))
