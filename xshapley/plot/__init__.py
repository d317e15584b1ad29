"""Figures of results. matplotlib and cartopy are imported when the first one is drawn."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import xarray as xr

from xshapley.plot.options import Box, Coastlines, Labels, Levels, Options, Region, Size

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Result = xr.Dataset | xr.DataArray


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError('plotting needs matplotlib: pip install "xshapley[plot]"') from error


def _drawing(options: Options) -> AbstractContextManager[None]:
    require_matplotlib()
    from xshapley.plot.sheet import drawing

    return drawing(options)


class Plot:
    """``xshapley.plot(result, ...)``, or ``result.shapley.plot(...)``, and its other figures.

    Each returns a matplotlib Figure of one or two journal columns, whose `savefig` embeds TrueType
    fonts and draws at 300 dpi. Each takes `ax` where there is one panel, and passes unknown
    keywords on to matplotlib. `name` may be left out if the result has one variable. Seasons,
    regions and models become further panels, or groups of bars.
    """

    def __call__(
        self,
        result: Result,
        name: Hashable | Sequence[Hashable] | None = None,
        *,
        projection: Any = None,
        coastlines: Coastlines = True,
        shared_scale: bool = True,
        stipple: bool | None = None,
        levels: Levels | None = None,
        ncols: int | None = None,
        figsize: Size | None = None,
        title: str | None = None,
        labels: Labels | None = None,
        extent: Box | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Figure:
        """A map per factor and one of the total; or sections, lines or bars, by the dimensions.

        Parameters
        ----------
        name
            A variable, or the two components of a vector, such as ``("ua", "va")``, for arrows.
        projection
            A cartopy projection. By default, one that suits the grid. A polar one shows the cap
            beyond 50 degrees.
        coastlines
            False for none, or a land mask to outline in place of today's coasts. Today's are
            left out if a factor is called `geography` or the like, unless this is ``"today"``.
        shared_scale
            False gives each panel its own scale.
        stipple
            Where there are error bars, what is not significant at a false discovery rate of 5% is
            hatched. True dots what is significant instead, and False marks nothing.
        levels
            The boundaries between the colours, or how many to make. `vmin` and `vmax` set the
            ends (for lines and bars, those of the axis), `cmap` the colours, and `norm` a scale of
            your own.
        ncols
            How many panels stand side by side.
        figsize
            Width and height in inches. A height of None is fitted to the panels.
        title
            Above the whole figure.
        labels
            Names for people: a list with one for each factor, or a mapping from the names of
            factors, seasons, regions, models or the variable. They may hold mathtext.
        extent
            (west, east, south, north) in degrees. The colours and the means are of this region.
        """
        options = Options(
            projection=projection,
            coastlines=coastlines,
            shared_scale=shared_scale,
            stipple=stipple,
            levels=levels,
            ncols=ncols,
            figsize=figsize,
            title=title,
            labels=labels,
            extent=extent,
            ax=ax,
            style=kwargs,
        )
        with _drawing(options):
            from xshapley.plot.choosing import draw

            return draw(result, name, options)

    def dominant(
        self,
        result: Result,
        name: Hashable | None = None,
        *,
        projection: Any = None,
        coastlines: Coastlines = True,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Figure:
        """One map of which factor is largest, in absolute value, in each cell.

        Also takes `extent`, `ncols`, `figsize`, `title` and `labels`.
        """
        options = Options.among(kwargs, projection=projection, coastlines=coastlines, ax=ax)
        with _drawing(options):
            from xshapley.plot import answers, maps

            return maps.dominant(answers.Answers(result, name, options.labels), options)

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
        """A bar per factor, with its 95% interval, in a group per region, season or model.

        A map is averaged first, weighted by area. The error of that mean cannot be had from a map
        of errors, so an upper bound is drawn, and labelled so. For the error itself, plot
        ``runs.shapley.area_mean(regions).shapley.estimate(total=True)``.

        Also takes `figsize`, `title` and `labels`.

        Parameters
        ----------
        region
            (west, east, south, north) in degrees, or a mask or fraction on the result's grid.
        waterfall
            Start each bar where the last one ends.
        """
        options = Options.among(kwargs, ax=ax)
        with _drawing(options):
            from xshapley.plot import answers, bars

            variable = answers.Answers(result, name, options.labels)
            return bars.draw(variable, options, region, waterfall)

    def zonal(
        self, result: Result, name: Hashable | None = None, *, ax: Axes | None = None, **kwargs: Any
    ) -> Figure:
        """Means along circles of latitude: a line per factor, or sections if there are levels.

        Takes the keywords of `plot`.
        """
        options = Options.among(kwargs, ax=ax)
        with _drawing(options):
            from xshapley.plot import answers, choosing, zonal

            variable = answers.Answers(result, name)
            return choosing.draw(zonal.zonal_mean(variable), variable.name, options)

    def synergy(
        self,
        result: Result,
        name: Hashable | None = None,
        *,
        region: Region | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Figure:
        """The pairs of a result of `interactions` or `dividends`, as a matrix.

        A map is averaged first, over the `region` if one is given. Errors are shown for results
        that are already means. Also takes `levels`, `ncols`, `figsize`, `title` and `labels`.
        """
        options = Options.among(kwargs, ax=ax)
        with _drawing(options):
            from xshapley.plot import synergy

            return synergy.draw(result, name, options, region)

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

        By default of the first variable, and of its eight largest `factors`. Also takes
        `figsize`, `title` and `labels`.
        """
        options = Options.among(kwargs, ax=ax)
        with _drawing(options):
            from xshapley.plot import lines

            return lines.convergence(result, name, factors, options)


plot = Plot()
