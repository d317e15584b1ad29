"""Figures of results. matplotlib and cartopy are imported when the first one is drawn."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Result = xr.Dataset | xr.DataArray
Region = tuple[float, float, float, float] | xr.DataArray


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError('plotting needs matplotlib: pip install "xshapley[plot]"') from error


class Plot:
    """``xshapley.plot(result, ...)``, or ``result.shapley.plot(...)``, and its other figures.

    Each returns a matplotlib Figure, takes `ax` where there is one panel, and passes other
    keywords on to matplotlib. `name` may be left out if the result has one variable.
    """

    def __call__(
        self,
        result: Result,
        name: Hashable | Sequence[Hashable] | None = None,
        *,
        projection: Any = None,
        coastlines: bool | xr.DataArray = True,
        shared_scale: bool = True,
        stipple: bool = True,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Figure:
        """A map per factor and one of the total; or sections, lines or bars, by the dimensions.

        Parameters
        ----------
        name
            A variable, or the two components of a vector, such as ``("ua", "va")``, for arrows.
        projection
            A cartopy projection. By default, one that suits the grid.
        coastlines
            False for none, or a land mask to outline in place of today's coasts.
        shared_scale
            False gives each panel its own colour scale.
        stipple
            Mark what is significant at a false discovery rate of 5%, where there are error bars.
        """
        require_matplotlib()
        from xshapley.plot import arrows, charts, maps, panels

        setting = maps.Setting(projection, coastlines, shared_scale, stipple, ax)
        if isinstance(name, tuple | list):
            return arrows.draw(result, name, setting, kwargs)
        answers = panels.Answers(result, name)
        if answers.grid and answers.grid.lon is not None:
            return maps.draw(answers, setting, kwargs)
        if len(answers.dims) > 1:
            return charts.sections(answers, setting, kwargs)
        if answers.dims:
            return charts.lines(answers, ax, kwargs)
        return self.bars(result, name, ax=ax, **kwargs)

    def dominant(
        self,
        result: Result,
        name: Hashable | None = None,
        *,
        projection: Any = None,
        coastlines: bool | xr.DataArray = True,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Figure:
        """One map of which factor is largest, in absolute value, in each cell."""
        require_matplotlib()
        from xshapley.plot import maps, panels

        setting = maps.Setting(projection, coastlines, ax=ax)
        return maps.dominant(panels.Answers(result, name), setting, kwargs)

    def bars(
        self,
        result: Result,
        name: Hashable | None = None,
        *,
        region: Region | None = None,
        waterfall: bool = False,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Figure:
        """A bar per factor, of the area-weighted mean, with its 95% interval if there is one.

        The error of a mean cannot be had from a map of errors, so for a map an upper bound is
        drawn, and labelled so. For the error itself, take the mean of the runs, then estimate.

        Parameters
        ----------
        region
            (west, east, south, north) in degrees, or a mask on the result's grid.
        waterfall
            Start each bar where the last one ends.
        """
        require_matplotlib()
        from xshapley.plot import bars, panels

        return bars.draw(panels.Answers(result, name), region, waterfall, ax, kwargs)

    def zonal(
        self, result: Result, name: Hashable | None = None, *, ax: Axes | None = None, **kwargs: Any
    ) -> Figure:
        """Means along circles of latitude: a line per factor, or sections if there are levels."""
        require_matplotlib()
        from xshapley.plot import charts, panels

        return self(charts.zonal_mean(panels.Answers(result, name)), ax=ax, **kwargs)

    def convergence(
        self,
        result: xr.Dataset,
        name: Hashable | None = None,
        *,
        factors: Sequence[str] | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Figure:
        """The running estimates of a result of `sample`, with 95% intervals.

        By default of the first variable, and of its eight largest `factors`.
        """
        require_matplotlib()
        from xshapley.plot import charts

        return charts.convergence(result, name, factors, ax, kwargs)


plot = Plot()
