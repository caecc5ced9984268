"""GeoPandas' points and polygons, and their coordinate reference systems."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayespp._checks import warn
from bayespp.data._foreign import comes_from

_UNITS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}
_LONGITUDE = re.compile(r"(?i)(^|[^a-z]|decimal)(lon|long|lng|longitud[e]?)$")
_LATITUDE = re.compile(r"(?i)(^|[^a-z]|decimal)(lat|latitud[e]?)$")


def is_geo(value: Any) -> bool:
    return comes_from(value, "geopandas")


def crs_of(*values: Any) -> Any:
    """The first reference system that any of these has."""
    return next((v.crs for v in values if is_geo(v) and v.crs is not None), None)


def unit_of(crs: Any) -> str:
    name = crs.axis_info[0].unit_name
    return str(_UNITS.get(name, name))


def _shapes(value: Any, crs: Any) -> Any:
    """The geometries in a reference system, if both theirs and that one are known."""
    shapes = value.geometry if hasattr(value, "geometry") else value
    return shapes if crs is None or shapes.crs is None else shapes.to_crs(crs)


def point_columns(value: Any, ndim: int, crs: Any) -> pd.DataFrame:
    """The coordinates of points. A third is their height, or else their one column of datetimes."""
    shapes = _shapes(value, crs)
    for i in _not_points(shapes)[:1]:
        raise ValueError(
            f"The geometry at position {i} is not a point. Give points, such as .centroid or "
            ".explode() makes, and remove rows that have none."
        )
    columns = pd.DataFrame({"x": np.asarray(shapes.x), "y": np.asarray(shapes.y)}, dtype=float)
    if ndim == 2:
        return columns
    table = value if isinstance(value, pd.DataFrame) else pd.DataFrame()
    times = table.select_dtypes(["datetime", "datetimetz"])
    if times.shape[1] == 1:
        return columns.assign(time=times.iloc[:, 0].array)
    if times.shape[1] or not shapes.has_z.all():
        raise ValueError(
            "A third axis needs one column of datetimes, or points with a height. Keep one such "
            "column, as frame[['geometry', 'time']] does."
        )
    return columns.assign(z=np.asarray(shapes.z))


def _not_points(shapes: Any) -> list[int]:
    kinds = zip(shapes.geom_type, shapes.is_empty, strict=True)
    return [i for i, (kind, empty) in enumerate(kinds) if kind != "Point" or empty]


def plain_region(region: Any, crs: Any) -> Any:
    """A region with GeoPandas' polygons, alone or before a third axis, joined into one."""
    if isinstance(region, tuple | list) and region and is_geo(region[0]):
        return [plain_region(region[0], crs), *region[1:]]
    if not is_geo(region):
        return region
    import shapely

    return shapely.union_all(list(_shapes(region, crs)))


def bounding_window(points: Any) -> list[tuple[float, float]]:
    if not is_geo(points):
        raise ValueError(
            "Points need the window in which they were looked for. Give (low, high) for each "
            "axis, or a polygon."
        )
    west, south, east, north = points.total_bounds
    warn(
        "No window was given, so it is the box around the points. The rate is too low wherever "
        "that box was not searched; pass the study area: bp.Points(points, polygons)."
    )
    return [(west, east), (south, north)]


def check_planar(crs: Any, names: tuple[str, ...], bounds: Any) -> None:
    """Degrees of longitude shrink towards the poles, and so do Mercator's metres."""
    advice = "Project them first, as with frame.to_crs(frame.estimate_utm_crs()) in GeoPandas."
    named = any(map(_LONGITUDE.search, names)) and any(map(_LATITUDE.search, names))
    in_range = all(abs(end) <= 360 for ends in bounds[:2] for end in ends)
    if (named and in_range) if crs is None else crs.is_geographic:
        warn(
            "The coordinates are longitude and latitude, and were taken as a plane: rates are per "
            "square degree, whose area shrinks towards the poles, and distances are distorted. "
            + advice
        )
    elif crs is not None and re.search(r"Pseudo-Mercator|World Mercator", crs.name):
        warn(
            f"{crs.name} inflates areas away from the equator, so rates are too low there. {advice}"
        )
