"""Results with no map: lines along one dimension, sections along two, and running estimates."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xshapley.analysis import uncertainty
from xshapley.cf import areas, axes, times
from xshapley.cf.geometry import true_positions
from xshapley.cf.units import same_unit
from xshapley.experiment import results
from xshapley.games.coalitions import Floats
from xshapley.plot import panels
from xshapley.plot.maps import Setting
from xshapley.plot.panels import Answers

_BANDS = 60


def _axis(answers: Answers, dim: Hashable) -> tuple[Floats, str]:
    """Numbers to plot against, and their label. Any calendar's dates become years."""
    coord = answers.ds[dim]
    if coord.dtype.kind in "MO" and axes.holds_dates(coord.variable):
        days = times.numbers(coord.values, coord.values[0])
        if abs(days[-1]) < 700:
            return days, f"days since {str(coord.values[0])[:10]}"
        year = {"360_day": 360, "noleap": 365, "all_leap": 366}.get(coord.dt.calendar, 365.25)
        return coord.dt.year.values[0] + (coord.dt.dayofyear.values[0] - 1 + days) / year, "year"
    if coord.dtype.kind not in "iuf":
        return np.arange(coord.size), f"position along {dim}"
    return coord.values, panels.describe(dim, coord.attrs)


def _points_down(coord: xr.DataArray) -> bool:
    pressure = any(same_unit(coord.attrs.get("units"), unit) for unit in ("Pa", "hPa"))
    return bool(
        coord.attrs.get("positive") == "down" or pressure or coord.name in ("plev", "depth")
    )


def _curves(
    ax: Axes,
    x: Floats,
    labels: list[str],
    values: Floats,
    half: Floats | None,
    total: bool,
    kwargs: dict[str, Any],
) -> None:
    handles = []
    for index, series in enumerate(values):
        last = total and index == len(values) - 1
        look: dict[str, Any] = {
            "color": "black" if last else panels.colour(index),
            "label": labels[index],
        }
        look["linestyle"] = "--" if last else "-" if index < 14 else ":"
        handles += ax.plot(x, series, **look | kwargs)
        if half is not None and not last:
            band = series - half[index], series + half[index]
            ax.fill_between(x, *band, color=handles[-1].get_color(), alpha=0.2, linewidth=0)
    panels.legend(ax, handles, labels)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if half is not None:
        ax.set_title("shading: 95% intervals", loc="right", fontsize="small", color="0.3")


def lines(answers: Answers, ax: Axes | None, kwargs: dict[str, Any]) -> Figure:
    labels, values = answers.with_sum(answers.dims)
    x, name = _axis(answers, answers.dims[0])
    half = answers.half_widths()
    figure, ax = panels.one_panel(ax, (7.5, 4))
    spread = None if half is None else answers.stack(half, answers.dims)
    _curves(ax, x, labels, values, spread, len(labels) > len(answers.labels), kwargs)
    ax.set_xlabel(name, parse_math=False)
    ax.set_ylabel(panels.wrapped(answers.description, 45), parse_math=False)
    return figure


def sections(answers: Answers, setting: Setting, kwargs: dict[str, Any]) -> Figure:
    time = axes.time_dimension(answers.ds)
    kept = sorted(answers.dims, key=lambda dim: dim == time)[:2]
    answers.allow_only(kept)
    dims = sorted(kept, key=lambda dim: (dim == time, not answers.is_vertical(dim)))
    labels, values = answers.with_sum(dims, setting.ax)
    (y, y_name), (x, x_name) = (_axis(answers, dim) for dim in dims)
    figure, boxes = panels.grid_of_panels(len(labels), 0.75, setting.ax, not setting.shared_scale)

    def paint(ax: Axes, panel: Floats, **style: Any) -> Any:
        style.setdefault("rasterized", True)
        return ax.pcolormesh(x, y, panel, shading="nearest", **style)

    panels.shade(figure, boxes, values, paint, answers.description, setting.shared_scale, kwargs)
    for index, (ax, label) in enumerate(zip(boxes, labels, strict=True)):
        panels.title(ax, index if boxes[1:] else None, label)
        if answers.grid and dims[1] == answers.grid.lat:
            ax.set_xlim(*np.clip(sorted(ax.get_xlim()), -90, 90))
        ax.yaxis.set_inverted(_points_down(answers.ds[dims[0]]))
        ax.set_xlabel(x_name, parse_math=False)
        if (place := ax.get_subplotspec()) is None or place.is_first_col():
            ax.set_ylabel(y_name, parse_math=False)
    if setting.stipple and (significant := answers.significant(dims)) is not None:
        for ax, marks in zip(boxes, significant, strict=False):
            rows, columns = np.nonzero(marks)
            panels.stipple(ax, x[columns], y[rows])
        panels.note_stippling(figure, setting.ax is None)
    return figure


def zonal_mean(answers: Answers) -> xr.DataArray:
    """Without error bars: those of a mean do not follow from the cells'."""
    grid, ds, field = answers.grid, answers.ds, answers.field
    if grid is None:
        raise ValueError(f"{answers.name} has no latitude, so it has no zonal mean.")
    answers.allow_only([*grid.dims, *filter(answers.is_vertical, answers.dims)])
    cells = areas.cell_areas(ds, answers.name)
    if grid.lon is None or cells is None:
        return field
    weights = xr.DataArray(cells.transpose(*grid.dims))
    if not grid.rotated and ds[grid.lat].ndim == 1 and len(grid.dims) == 2:
        mean = field.weighted(weights).mean(grid.dims[1:], keep_attrs=True)
    else:
        lat = true_positions(ds, answers.name, grid)[0].ravel()
        sides = np.histogram_bin_edges(
            lat[np.abs(lat) <= 90], min(_BANDS, int(lat.size**0.5 / 2) + 1)
        )
        band = np.digitize(lat, sides[1:-1])
        field = field.transpose(..., *grid.dims)
        values = field.to_numpy().reshape(*field.shape[: -len(grid.dims)], -1)
        size = weights.values.ravel()
        means = [
            areas.flat_mean(values[..., band == k], size[band == k]) for k in range(len(sides) - 1)
        ]
        centres = (
            "lat",
            (sides[1:] + sides[:-1]) / 2,
            {"long_name": "latitude", "units": "degrees_north"},
        )
        rest = field.isel(dict.fromkeys(grid.dims, 0), drop=True)
        mean = rest.drop_vars("lat", errors="ignore").expand_dims(lat=len(means), axis=-1)
        mean = mean.copy(data=np.stack(means, axis=-1)).assign_coords(lat=centres)
    name = answers.field.attrs.get("long_name", answers.name)
    return mean.assign_attrs(long_name=f"zonal mean of the {name}").rename(answers.name)


def convergence(
    result: xr.Dataset,
    name: Hashable | None,
    factors: Sequence[str] | None,
    ax: Axes | None,
    kwargs: dict[str, Any],
) -> Figure:
    history = uncertainty.convergence(result)
    name = results.value_names(history)[0] if name is None else name
    if name not in history:
        raise ValueError(f"the result has no running estimates of {name!r}.")
    if factors is None:
        largest = np.argsort(-np.abs(history[name].values[-1]), kind="stable")[:8]
        factors = history[results.FACTORS].values[np.sort(largest)].tolist()
    history = history.sel(
        {results.FACTORS: [factors] if isinstance(factors, str) else list(factors or ())}
    )
    values = history[name].values.T
    half = uncertainty.confidence_interval(history)[name].sel(bound="upper").values.T - values
    cost = "permutations" if "permutations" in history.coords else "runs"
    figure, ax = panels.one_panel(ax, (7.5, 4))
    labels = history[results.FACTORS].values.tolist()
    _curves(ax, history[cost].values, labels, values, half, False, {"marker": "."} | kwargs)
    # The first intervals, on a degree of freedom or two, would dwarf all that follows.
    settled = np.nanmax(np.nan_to_num(half)[:, min(4, half.shape[1] - 1) :])
    if reach := 0.05 * np.ptp(values) + settled:
        ax.set_ylim(values.min() - reach, values.max() + reach)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    if np.ptp(np.log10(history[cost].values)) < 1:
        ax.xaxis.set_minor_formatter("{x:g}")
    ax.set_xlabel("permutations" if cost == "permutations" else "distinct runs")
    prefix = "mean of the " * (result[name].ndim > 1)
    ax.set_ylabel(
        panels.wrapped(prefix + panels.describe(name, history[name].attrs), 45), parse_math=False
    )
    return figure
