"""The axes of charts: a dimension as numbers to plot against, with ticks and a label for people."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullLocator

from xshapley.cf.geometry import edges
from xshapley.cf.units import conversion
from xshapley.experiment.metadata import long_name
from xshapley.games.coalitions import Floats, Ints
from xshapley.plot import lettering, naming
from xshapley.plot.answers import Answers

# A series that is shorter than this is counted in days, and a longer one in years.
_MOST_DAYS = 700
# In points, from one label of a horizontal axis to the next.
_TICK_ROOM = 28
_DEGREE_STEPS = (1, 1.5, 2, 3, 6, 10)
_MONTH_STEPS = (1, 2, 3, 6, 10)
_ROUND_STEPS = (1, 2, 5, 10)
# On a logarithmic axis: the digits to label, by how many labels a decade has room for.
_DIGITS = {0: (1,), 1.6: (1, 3), 2.6: (1, 2, 5), 5.5: (1, 2, 3, 5, 7)}
_LEAST_DECADES = 0.6
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


class _TickText(Formatter):
    def __init__(self, text: Callable[[float], str]) -> None:
        self._text = text

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        rounding = 1e-9 * (high - low)
        if not low - rounding <= x <= high + rounding:
            return ""
        return self._text(x if abs(x) > rounding else 0)


def _tick_room(axis: Any) -> float:
    return _TICK_ROOM if axis.axis_name == "x" else _TICK_ROOM / 2


def set_ticks(
    axis: Any, text: Callable[[float], str], length: float, steps: Any = _ROUND_STEPS
) -> None:
    """On round numbers, as many as fit on an axis of this `length` in points."""
    axis.set_major_locator(
        MaxNLocator(int(np.clip(length // _tick_room(axis), 2, 10)), steps=steps)
    )
    axis.set_major_formatter(_TickText(text))


def set_value_ticks(axis: Any, values: Floats, length: float) -> int:
    """Returns the power of ten that the axis's label must show."""
    power = lettering.common_power(np.abs(values[np.isfinite(values)]).max(initial=0))
    set_ticks(axis, partial(lettering.number, power=power), length)
    return power


def set_limits(axis: Any, limits: tuple[float | None, float | None]) -> None:
    """An end that is None stays where the values put it."""
    if limits != (None, None):
        axis.axes.set(**{f"{axis.axis_name}lim": limits})


@dataclass(frozen=True)
class Ruler:
    values: Floats
    label: str
    text: Callable[[float], str] = lettering.number
    is_vertical: bool = False
    points_down: bool = False
    is_logarithmic: bool = False
    steps: tuple[float, ...] = _ROUND_STEPS

    @property
    def order(self) -> Ints:
        """In which to join the points. Some climatologies store December, the earliest, last."""
        is_falling = (np.diff(self.values) < 0).all()
        return np.argsort(-self.values if is_falling else self.values, kind="stable")

    @property
    def edges(self) -> Floats:
        """Of the cells in rising order."""
        ordered = np.sort(self.values)
        if self.is_logarithmic:
            # Half a step beyond the highest pressure would lie under the ground.
            return np.asarray(np.exp(edges(np.log(ordered))).clip(max=ordered[-1]))
        sides = edges(ordered)
        return sides.clip(-90, 90) if self.text is lettering.latitude else sides

    def apply(self, axis: Any, length: float, labelled: bool = True) -> None:
        if self.is_logarithmic:
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})
            axis.set_minor_locator(NullLocator())
        set_ticks(axis, self.text, length, self.steps)
        if self.is_logarithmic and (decades := np.ptp(np.log10(self.values))) > _LEAST_DECADES:
            labels = length / decades / _tick_room(axis)
            digits = max((d for least, d in _DIGITS.items() if labels >= least), key=len)
            axis.set_major_locator(LogLocator(subs=digits, numticks=99))
        if self.points_down and axis.axis_name == "y":
            axis.set_inverted(True)
        if labelled:
            axis.set_label_text(lettering.wrapped(self.label, length, "axes.labelsize"))


def _month_name(months: float) -> str:
    return _MONTHS[round(months) % 12] if np.isclose(months, round(months), rtol=0) else ""


def _time_ruler(answers: Answers, dim: Hashable) -> Ruler | None:
    time = answers.description.time
    if time is None or time.dim != dim or time.years is None or time.months is None:
        return None
    if len(time) <= 12 and 28 <= (time.step_days or 0) <= 31:
        return Ruler(np.floor(time.months), "Month", _month_name, steps=_MONTH_STEPS)
    if np.ptp(time.points) < _MOST_DAYS and (time.step_days or 0) < 360:
        start = np.floor(time.points.min())
        return Ruler(time.points - start, f"Days since {time.text(start)}")
    # A stamp may stand at the end of its step, so bounds are better where there are any.
    return Ruler(time.years if time.bounds is None else time.months / 12, "Year")


def _vertical_ruler(values: Floats, name: str, attrs: dict[Any, Any]) -> Ruler:
    units = str(attrs.get("units", ""))
    if units and (to_hectopascals := conversion(units, "hPa")):
        values = values * to_hectopascals[0]
        is_logarithmic = bool((values > 0).all())
        return Ruler(values, "Pressure (hPa)", lettering.number, True, True, is_logarithmic)
    points_down = attrs.get("positive") == "down" or name.lower() in ("plev", "depth")
    label = lettering.with_units(lettering.literal(long_name(name, attrs).capitalize()), units)
    return Ruler(values, label, is_vertical=True, points_down=points_down)


def along(answers: Answers, dim: Hashable) -> Ruler:
    if (ruler := _time_ruler(answers, dim)) is not None:
        return ruler
    coord, cells = answers.ds[dim], answers.cells
    if cells is not None and cells.lon is None and cells.dims == (dim,) and not cells.rotated:
        return Ruler(cells.native_positions[0], "Latitude", lettering.latitude, steps=_DEGREE_STEPS)
    if coord.dtype.kind == "m":
        return Ruler(coord.values / np.timedelta64(1, "D"), f"{lettering.literal(dim)} (days)")
    if coord.dtype.kind not in "iuf":
        return Ruler(np.arange(coord.size, dtype=float), f"Position along {lettering.literal(dim)}")
    values, units = coord.values.astype(float), str(coord.attrs.get("units", ""))
    axis = answers.description.axis(dim)
    if axis == "longitude" and not units.startswith("rad"):
        return Ruler(values, "Longitude", lettering.longitude, steps=_DEGREE_STEPS)
    is_pressure = bool(units and conversion(units, "hPa"))
    if axis == "vertical" or is_pressure:
        return _vertical_ruler(values, str(dim), coord.attrs)
    name = naming.sentence(lettering.literal(long_name(dim, coord.attrs)))
    return Ruler(values, lettering.with_units(name, units))
