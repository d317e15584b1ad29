"""What the caller asked of a figure, checked before anything is computed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Box = tuple[float, float, float, float]
Region = Box | xr.DataArray
Coastlines = bool | Literal["today"] | xr.DataArray
Labels = Mapping[str, str] | Sequence[str]
Levels = int | Sequence[float]
Size = tuple[float, float | None]

_SCALE_KEYWORDS = ("cmap", "vmin", "vmax", "norm", "extend")


@dataclass(frozen=True)
class Options:
    """The keywords of `xshapley.plot`. `style` holds those that go on to matplotlib."""

    projection: Any = None
    coastlines: Coastlines = True
    shared_scale: bool = True
    stipple: bool | None = None
    ax: Axes | None = None
    levels: Levels | None = None
    ncols: int | None = None
    figsize: Size | None = None
    title: str | None = None
    labels: Labels | None = None
    extent: Box | None = None
    style: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def among(cls, keywords: Mapping[str, Any], **named: Any) -> Options:
        """Sort our own keywords from matplotlib's."""
        own = {option.name for option in fields(cls)} - {"style"}
        style = {key: value for key, value in keywords.items() if key not in own}
        return cls(**{key: keywords[key] for key in own & set(keywords)}, **named, style=style)

    def __post_init__(self) -> None:
        if self.ncols is not None and not _is_whole(self.ncols, least=1):
            raise ValueError(f"ncols must be a whole number from 1 up, not {self.ncols!r}.")
        if self.figsize is not None and not _is_size(self.figsize):
            raise ValueError(f"figsize must be (width, height) in inches, not {self.figsize!r}.")
        if self.levels is not None and not _are_levels(self.levels):
            raise ValueError(
                "levels must be two or more boundaries in rising order, or how many to make, "
                f"not {self.levels!r}."
            )
        if self.extent is not None and not _is_box(self.extent):
            raise ValueError(
                f"extent must be (west, east, south, north) in degrees, not {self.extent!r}."
            )
        if isinstance(self.coastlines, str) and self.coastlines != "today":
            raise ValueError(
                f'coastlines must be True, False, "today" or a land mask, not {self.coastlines!r}.'
            )
        low, high = self.limits
        if not np.isfinite([low or 0, high or 0]).all():
            raise ValueError(f"vmin and vmax must be finite, not {low} and {high}.")
        if low is not None and high is not None and not low < high:
            raise ValueError(f"vmin ({low}) must be less than vmax ({high}).")

    @property
    def scale_style(self) -> dict[str, Any]:
        """Those of matplotlib's keywords that turn values into colours."""
        return {key: value for key, value in self.style.items() if key in _SCALE_KEYWORDS}

    @property
    def other_style(self) -> dict[str, Any]:
        return {key: value for key, value in self.style.items() if key not in _SCALE_KEYWORDS}

    @property
    def limits(self) -> tuple[float | None, float | None]:
        """Of the colours; or in a chart, of the axis of values."""
        return self.style.get("vmin"), self.style.get("vmax")

    def refuse_extent(self) -> None:
        """On what is no map, it could be taken to have chosen the region of a mean."""
        if self.extent is not None:
            raise ValueError("extent= is for maps. For the mean over a box, give bars region=.")


def _is_whole(value: Any, least: int) -> bool:
    return isinstance(value, int | np.integer) and bool(value >= least)


def _is_size(size: Any) -> bool:
    return np.shape(size) == (2,) and size[0] > 0 and (size[1] is None or size[1] > 0)


def _are_levels(levels: Any) -> bool:
    if np.ndim(levels) == 0:
        return _is_whole(levels, least=2)
    return len(levels) > 1 and bool(np.isfinite(levels).all() and (np.diff(levels) > 0).all())


def _is_box(box: Any) -> bool:
    if np.shape(box) != (4,) or not np.isfinite(box).all():
        return False
    west, east, south, north = box
    return bool(west != east and -90 <= south < north <= 90)
