"""What goes in each panel, and the figure that holds the panels: layout, titles, colour scales."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator

from xshapley.analysis import uncertainty
from xshapley.cf import axes, geometry, roles
from xshapley.experiment import metadata, results
from xshapley.experiment.experiment import as_dataset
from xshapley.experiment.layout import TAG
from xshapley.experiment.metadata import STDERR
from xshapley.games.coalitions import Bools, Floats
from xshapley.games.errors import listing

MISSING = "0.72"
# Okabe and Ito's colours, then Paul Tol's muted ones: all told apart by colour-blind readers.
_COLOURS = "0072B2 D55E00 009E73 CC79A7 E69F00 56B4E9 F0E442 332288 882255 999933 44AA99 AA4499 "
_COLOURS += "117733 DDCC77"
_MOST_PANELS = 36
_PANEL_INCHES = 3.9


def colour(index: int) -> str:
    colours = _COLOURS.split()
    return f"#{colours[index % len(colours)]}"


def _named(ds: xr.Dataset, name: Hashable | None) -> Hashable:
    errors = set(metadata.error_names(ds.data_vars))
    choices = results.value_names(ds) or [k for k in roles.field_names(ds) if k not in errors]
    if name is None and len(choices) == 1:
        return choices[0]
    if name not in ds.data_vars:
        problem = "say which variable to plot" if name is None else f"there is no {name!r}"
        raise ValueError(f"{problem}. The result has {listing(choices, most=20)}.")
    return name


class Answers:
    """One variable of a result. Its answers lie along `dim`; `dims` are its other dimensions."""

    def __init__(self, result: xr.Dataset | xr.DataArray, name: Any) -> None:
        ds = as_dataset(result)
        self.name = _named(ds, name)
        if "active" in ds.coords or any(TAG in c.attrs and c.ndim for c in ds.coords.values()):
            raise ValueError("these are runs. Plot a result: .shapley.attribute().shapley.plot().")
        ds = ds.isel(
            {
                d: 0
                for d, size in ds[self.name].sizes.items()
                if size == 1 and d != results.answer_dimension(ds)
            }
        )
        self.dim = results.answer_dimension(ds[self.name]) or ""
        picked = next((k for k in (results.FACTORS, results.COALITION) if k in ds.coords), None)
        if self.dim:
            self.labels = [str(label) for label in ds[self.dim].values]
        else:
            self.labels = [str(ds[picked].item()) if picked and not ds[picked].ndim else "Total"]
        self.ds, self.field = ds, ds[self.name]
        self.dims = [dim for dim in self.field.dims if dim != self.dim]
        self.grid = geometry.horizontal(ds, self.name)
        self.units = str(self.field.attrs.get("units", ""))
        self.has_errors = f"{self.name}{STDERR}" in ds and not uncertainty.is_errorless(
            ds.variables[f"{self.name}{STDERR}"]
        )
        # Interaction indices overlap, so their sum means nothing.
        overlapping = str(self.field.attrs.get("long_name")).startswith(results.INTERACTION)
        self.sum_label = None
        if self.dim and not overlapping:
            self.sum_label = "Total" if results.sums_to_total(ds[self.dim]) else "Sum"

    def allow_only(self, dims: Iterable[Hashable]) -> None:
        if extra := [dim for dim in self.dims if dim not in {*dims}]:
            first = extra[0]
            label = repr(self.ds[first].values[:1].tolist()[0]) if first in self.ds.coords else ""
            numeric = label and self.ds[first].dtype.kind in "iuf"
            pick = f".sel({first}={label})" if numeric else f".isel({first}=0)"
            errors = " (With error bars, take the mean before estimating.)" * self.has_errors
            raise ValueError(
                f"{self.name} still has the dimension{'s' * bool(extra[1:])} {listing(extra)}. "
                f'Reduce first, as in .mean("{first}") or .sel({first}=...), for example '
                f"{pick}.{errors}"
            )

    def stack(self, array: xr.DataArray, dims: Sequence[Hashable]) -> Floats:
        """As (answers, *dims)."""
        values = array.transpose(*filter(None, [self.dim]), *dims).to_numpy()
        return values if self.dim else values[None]

    def with_sum(
        self, dims: Sequence[Hashable], ax: Axes | None = None
    ) -> tuple[list[str], Floats]:
        """Labels and values of the answers, then of their sum; a lone answer fits in an `ax`."""
        values = self.stack(self.field, dims).astype(float)
        if self.sum_label is None or (ax is not None and len(values) == 1):
            return self.labels, values
        return [*self.labels, self.sum_label], np.concatenate([values, values.sum(0)[None]])

    def significant(self, dims: Sequence[Hashable]) -> Bools | None:
        if not self.has_errors:
            return None
        alone = self.ds.drop_vars(
            [k for k in self.ds if str(k).endswith(STDERR) and k != f"{self.name}{STDERR}"]
        )
        return self.stack(uncertainty.significant(alone, dims=dims)[self.name], dims)

    def half_widths(self) -> xr.DataArray | None:
        """Of the 95% intervals."""
        if not self.has_errors:
            return None
        upper = uncertainty.confidence_interval(self.ds)[self.name].sel(bound="upper", drop=True)
        return upper - self.field

    @property
    def description(self) -> str:
        return describe(self.name, self.field.attrs)

    def is_vertical(self, dim: Hashable) -> bool:
        return axes.is_axis(dim, self.ds[dim].variable, "vertical")


def describe(name: Hashable, attrs: dict[Any, Any]) -> str:
    text = metadata.long_name(name, attrs)
    return f"{text} ({attrs['units']})" if attrs.get("units") else text


def wrapped(text: str, width: int) -> str:
    """On several lines if need be, broken after a `+` or `_` as readily as at a space."""
    marked = text.replace("+", "+\0 ").replace("_", "_\0 ")
    lines = textwrap.wrap(marked, width + marked.count("\0") // 2) if len(text) > width else [text]
    return "\n".join(lines).replace("\0 ", "").replace("\0", "")


def title(ax: Axes, index: int | None, label: str, mean: str = "") -> None:
    letters = "abcdefghijklmnopqrstuvwxyz"
    letter = "" if index is None else f"({letters[index % 26] * (1 + index // 26)}) "
    text = wrapped(f"{letter}{label}", 40)
    joint = ": " if len(text.splitlines()[-1]) + len(mean) < 44 else "\n"
    ax.set_title(f"{text}{joint}{mean}" if mean else text, fontsize="medium", parse_math=False)


def one_panel(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")
    return ax.figure.figure, ax


def grid_of_panels(
    count: int, aspect: float, ax: Axes | None, own_bars: bool = False, **subplot: Any
) -> tuple[Figure, list[Axes]]:
    """`aspect` is a panel's height over its width."""
    if ax is not None:
        if count > 1:
            raise ValueError(
                f'ax= holds one panel, not {count}. Pick one with .sel(factors="...").'
            )
        return ax.figure.figure, [ax]
    if count > _MOST_PANELS:
        raise ValueError(f"{count} panels are too many for a figure. Pick some with .sel or .isel.")
    columns = {3: 3, 4: 2}.get(count, math.ceil(math.sqrt(count)))
    rows = math.ceil(count / columns)
    width = _PANEL_INCHES * (1.7 if count == 1 else 1) * min(1, (0.75 / aspect) ** 0.7)
    height = width * min(aspect, 2) + 0.42 + 0.45 * own_bars
    figure = plt.figure(
        figsize=(max(columns * width, 5), rows * height + 0.8), layout="constrained"
    )
    return figure, [figure.add_subplot(rows, columns, k + 1, **subplot) for k in range(count)]


def robust_limit(panels: Floats, share: float = 0.98) -> float:
    """What this share of every panel lies within."""
    sizes = [np.abs(panel[np.isfinite(panel)]) for panel in panels]
    limits = [np.quantile(size, share) or size.max() for size in sizes if size.size]
    return float(max(limits, default=0)) or 1.0


def shade(
    figure: Figure,
    panels: list[Axes],
    values: Floats,
    paint: Callable[..., Any],
    label: str,
    shared: bool,
    kwargs: dict[str, Any],
) -> None:
    """Call `paint(ax, values, **style)` for each panel, on a scale centred on zero, with a bar."""
    style: dict[str, Any] = {"cmap": "RdBu_r"} | kwargs
    low, high, norm, levels = (style.pop(key, None) for key in ("vmin", "vmax", "norm", "levels"))
    for group in [slice(None)] if shared else [slice(k, k + 1) for k in range(len(panels))]:
        limit = (
            robust_limit(values[group])
            if low is high is None
            else abs(low if high is None else high)
        )
        scale = norm or Normalize(-limit if low is None else low, limit if high is None else high)
        if levels is not None:
            steps = levels if np.ndim(levels) else scale.inverse(np.linspace(0, 1, levels))
            scale = BoundaryNorm(steps, 256, extend="both")
        for ax, panel in zip(panels[group], values[group], strict=True):
            ax.set_facecolor(MISSING)
            mesh = paint(ax, np.ma.masked_invalid(panel), norm=scale, **style)
        size: dict[str, Any] = {
            "shrink": 0.8 if len(panels[group]) == 1 else 0.55,
            "aspect": 35,
            "pad": 0.04 if shared else 0.1,
        }
        bar = figure.colorbar(mesh, ax=panels[group], location="bottom", extend="both", **size)
        # A power of ten at the bar's end would run into the label.
        bar.formatter = FormatStrFormatter("%g")
        if levels is None and norm is None:
            bar.locator = MaxNLocator(6 if shared else 4, steps=[1, 2, 5, 10])
        bar.set_label(
            wrapped(label, 80 if shared else 45), parse_math=False, size=None if shared else "small"
        )


def stipple(ax: Axes, x: Floats, y: Floats) -> None:
    Axes.scatter(
        ax, x, y, s=0.9, color="black", linewidths=0, alpha=0.75, zorder=3, gid="significant"
    )


def note_stippling(figure: Figure, own: bool, what: str = "a factor's value") -> None:
    if own:
        text = f"Dots: {what} differs from zero, at a false discovery rate of 5%.\n"
        text += "The sum of the factors is not tested."
        figure.supxlabel(text, fontsize="small", color="0.3")


def legend(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    names = [wrapped(label, 28) for label in labels]
    box = ax.legend(
        handles,
        names,
        loc="center left",
        bbox_to_anchor=(1.01, 0.5),
        frameon=False,
        fontsize="small",
    )
    for text in box.get_texts():
        text.set_parse_math(False)
