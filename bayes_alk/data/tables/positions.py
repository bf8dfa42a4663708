"""Where fish were caught. Positions are optional, so nothing in them stops the reading."""

import numpy as np

from bayes_alk.arrays import Floats
from bayes_alk.data.tables.table import Table
from bayes_alk.data.tables.values import MISSING_NUMBERS, parse_numbers

EARTH_RADIUS = 6371.0


def read_positions(table: Table, lat_at: int, lon_at: int) -> tuple[dict[str, Floats], list[str]]:
    """The columns ``lat`` and ``lon``, NaN where either is unknown, and a note if any could not be read."""
    # No angle has thousands, so a comma is the decimal mark.
    marks = ["," if table.column(at).values.str.contains(",").any() else "." for at in (lat_at, lon_at)]
    lat, lon = (parse_numbers(table, at, "degrees", mark) for at, mark in zip((lat_at, lon_at), marks, strict=True))
    is_code = (lat.values == lon.values) & np.isin(lat.values, (0, *MISSING_NUMBERS))
    known = (np.abs(lat.values) <= 90) & np.isfinite(lon.values) & ~is_code
    unread = int((lat.bad | lon.bad | ((np.abs(lat.values) > 90) & ~is_code)).sum())
    note = f"{table.name}: the positions in {unread:,} rows are not decimal degrees, and are taken as unknown."
    return {"lat": np.where(known, lat.values, np.nan), "lon": np.where(known, lon.values, np.nan)}, [note] * (
        unread > 0
    )


def in_space(lat: Floats, lon: Floats) -> Floats:
    """Kilometres from the Earth's centre along three axes. Distances between these know no date line or pole."""
    lat, lon = np.radians(lat), np.radians(lon)
    return EARTH_RADIUS * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def in_degrees(points: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
