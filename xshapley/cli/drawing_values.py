"""From what is typed after a flag of `xshapley plot` to the value that its keyword takes."""

from __future__ import annotations

import inspect
from typing import Any

import xarray as xr

from xshapley.cli import values
from xshapley.games.errors import listing


class Malformed(ValueError):
    """The text is not of the form that the option's help shows."""


def _numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise Malformed from None


def box(text: str) -> tuple[float, ...]:
    sides = tuple(_numbers(text))
    if len(sides) != 4:
        raise Malformed
    return sides


def size(text: str) -> tuple[float, float | None]:
    width, *height = _numbers(text)
    if len(height) > 1:
        raise Malformed
    return width, height[0] if height else None


def levels(text: str) -> int | list[float]:
    return int(text) if text.isdigit() else _numbers(text)


def coastlines(text: str) -> bool | str | xr.DataArray:
    if text in ("today", "none"):
        return text if text == "today" else False
    if ":" not in text:
        raise Malformed
    return values.mask(text, "--coastlines")


def projection(text: str) -> Any:
    try:
        import cartopy.crs as ccrs
    except ImportError as error:
        raise ImportError('--projection needs cartopy: pip install "xshapley[plot]"') from error
    known = {
        name: kind
        for name, kind in inspect.getmembers(ccrs, inspect.isclass)
        if issubclass(kind, ccrs.Projection) and not name.startswith("_") and _needs_nothing(kind)
    }
    for name, kind in known.items():
        if name.lower() == text.lower():
            return kind()
    raise ValueError(f"there is no projection {text!r}, only {listing(known, most=len(known))}.")


def _needs_nothing(kind: type) -> bool:
    parameters = inspect.signature(kind).parameters.values()
    return all(parameter.default is not parameter.empty for parameter in parameters)
