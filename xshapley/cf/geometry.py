"""Points on the sphere, and edges between them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from xshapley.games.coalitions import Floats, Ints

# No stretched grid has a step this many times as long as both its neighbours.
_GAP = 2.5


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    phi, lam = np.radians(lat, dtype=float), np.radians(lon, dtype=float)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def lat_lon(vectors: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def edges(centres: Floats) -> Floats:
    """Halfway between neighbours along the first axis, and as far again at both ends."""
    if len(centres) == 1:
        return np.concatenate([centres - 0.5, centres + 0.5])
    middle = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - middle[:1], middle, 2 * centres[-1:] - middle[-1:]])


def extents(centres: Floats) -> tuple[Floats, Floats]:
    """Where cells in ascending order start and end. None reaches across a part that was cut out."""
    borders, steps = edges(centres), np.diff(centres)
    starts, ends = borders[:-1].copy(), borders[1:].copy()
    for gap in 1 + np.flatnonzero(steps[1:-1] > _GAP * np.maximum(steps[:-2], steps[2:])):
        ends[gap] = centres[gap] + steps[gap - 1] / 2
        starts[gap + 1] = centres[gap + 1] - steps[gap + 1] / 2
    return starts, ends


def eastward(lon: Floats) -> tuple[Ints, Floats]:
    """The order of longitudes eastward from the widest gap, and their values in that order."""
    order = np.argsort(lon % 360, kind="stable")
    ring = lon[order].astype(float) % 360
    gaps = np.diff(ring, prepend=ring[-1] - 360)
    start = int(np.argmax(gaps > gaps.max() * 0.999))
    return np.roll(order, -start), np.r_[ring[start:] - 360, ring[:start]] if start else ring


def unrotated(lat: Floats, lon: Floats, pole: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Positions on the Earth, from those on a grid with this rotated pole."""
    pole_lat, pole_lon = np.array(pole["pole_latitude"]), np.array(pole["pole_longitude"])
    up = unit_vectors(pole_lat, pole_lon)
    front = unit_vectors(90 - pole_lat, pole_lon + 180)
    frame = np.stack([front, np.cross(up, front), up])
    return lat_lon(unit_vectors(lat, lon - pole["central_rotated_longitude"]) @ frame)


def neighbour_steps(points: Floats, axis: int) -> Floats:
    """From each point to the next, and from the one before: (2, ...), NaN where there is none."""
    steps = np.diff(points, axis=axis)
    nothing = np.full_like(np.take(points, [0], axis), np.nan)
    forward = np.concatenate([steps, nothing], axis)
    backward = np.concatenate([nothing, steps], axis)
    return np.stack([forward, backward])


def tangents(points: Floats, axis: int) -> Floats:
    """The step across each cell along an axis, from whichever neighbours have a position."""
    forward, backward = neighbour_steps(points, axis)
    one_sided = np.where(np.isnan(forward), backward, forward)
    return np.where(np.isnan(forward + backward), one_sided, (forward + backward) / 2)
