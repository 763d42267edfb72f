"""One region's outline: intervals for one target, polygons for two."""

from typing import Any

import shapely

from superlevel.support.arrays import Array


class Polygons(list[shapely.Polygon]):
    """Shapely polygons, largest first. The list as a whole is also a GeoJSON MultiPolygon."""

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return dict(shapely.MultiPolygon(self).__geo_interface__)


def intervals(segments: Array) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for low, high in sorted(segments.tolist()):
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return merged


def polygons(outline: shapely.Geometry) -> Polygons:
    parts = shapely.get_parts(shapely.get_parts(outline))
    filled = [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]
    return Polygons(shapely.geometry.polygon.orient(part) for part in sorted(filled, key=lambda part: -part.area))
