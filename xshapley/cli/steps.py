"""What the commands do around their one call: open, write, draw, and report errors plainly."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import xarray as xr

import xshapley
from xshapley.analysis import reports
from xshapley.cf import axes
from xshapley.experiment import results
from xshapley.experiment.layout import read_layout
from xshapley.plot import require_matplotlib
from xshapley.reading.options import checked_options
from xshapley.reading.stacked import open_stacked
from xshapley.sources.finding import is_netcdf
from xshapley.writing.atomic import replacing
from xshapley.writing.write import progress_bar, refuse_target

# Errors speak of Python's keywords.
_FLAGS = {
    'time="mean"': "--time mean",
    'time="position"': "--time position",
    "calendar=": "--calendar",
    "variables=": "--var",
    "preprocess=": "preprocess= in Python",
    "call .shapley.estimate()": "use `xshapley estimate`",
    "max_order": "--max-order",
}


def note(text: str) -> None:
    click.echo(text, err=True)


class Commands(click.Group):
    """Bad input gives one message and the exit status 1."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            try:
                return super().invoke(ctx)
            except (click.exceptions.Exit, click.Abort, BrokenPipeError):
                raise
            except (ValueError, OSError, ImportError, RuntimeError) as error:
                message = str(error)
                for keyword, flag in _FLAGS.items():
                    message = message.replace(keyword, flag)
                raise click.ClickException(message) from error


def is_one_file(source: str) -> bool:
    return Path(source).is_file() and is_netcdf(Path(source))


def open_source(source: str, **keywords: Any) -> xr.Dataset:
    """The runs, from the parameters that `options.source` gives."""
    given = {key: value for key, value in keywords.items() if value not in (None, [], {}, "raise")}
    if not is_one_file(source):
        return xshapley.open_runs(source, **given)
    for keyword in ("levels", "by", "absent"):
        if keyword in given:
            raise click.UsageError(f"--{keyword} is for patterns and manifests.")
    if given.get("control") == 0:
        raise click.UsageError("--control 0 is for patterns and manifests.")
    given = {"variables": None, "time": None, "calendar": None} | given
    return open_stacked(Path(source), checked_options(**given))


def save(figure: Any, path: Path) -> None:
    import matplotlib.pyplot as plt

    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:] or "png", dpi=150)
    plt.close(figure)
    note(f"Wrote {path}")


def _draw(result: xr.Dataset, path: Path) -> None:
    name = results.value_names(result)[0]
    try:
        figure = xshapley.plot(result, name)
    except ValueError as error:
        timed = axes.time_dimension(result) in result[name].dims
        raise ValueError(f"--plot: {error}{' Or pass --time mean.' * timed}") from error
    save(figure, path)


def run(
    compute: Callable[[xr.Dataset], xr.Dataset],
    output: Path | None,
    split: bool,
    compress: bool,
    plot: Path | None,
    **source: Any,
) -> None:
    if plot:
        require_matplotlib()
    runs = open_source(**source)
    design = read_layout(runs).design
    result = compute(runs)
    for path in filter(None, (output, plot)):
        refuse_target(path, result)
    note(f"{len(design.active)} runs of {design.n} factor{'s' * (design.n > 1)}")
    # A small result is computed once for the file, the table and the figure.
    if small := result.nbytes < 2**26:
        with progress_bar("computing", None):
            result = result.compute()
    if output:
        xshapley.write(result, output, split, compress=compress)
        note(f"Wrote {output}")
        if not (small or split):
            result = xr.open_dataset(output, chunks={}, decode_times=False)
    click.echo(reports.summary(result))
    if results.VARIABILITY in result.attrs:
        click.echo(f"Internal variability: {result.attrs[results.VARIABILITY]}.")
    if plot:
        _draw(result, plot)
