"""What the commands do around their one call: open, write, draw, and report errors plainly."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import click
import xarray as xr

import xshapley
from xshapley.analysis.summarising import NoMeanError
from xshapley.cf.description import describe
from xshapley.cli.printing import show
from xshapley.cli.wording import in_flags
from xshapley.experiment import results
from xshapley.plot import require_matplotlib
from xshapley.reading.options import checked_options
from xshapley.reading.stacked import open_stacked
from xshapley.reading.written import open_result
from xshapley.sources.finding import is_netcdf
from xshapley.writing.tables import is_table
from xshapley.writing.write import progress_bar, refuse_target

# What is no larger than this is computed once and kept, for the file, the table and the figure.
_SMALL_BYTES = 2**26


def note(text: str) -> None:
    click.echo(text, err=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"Warning: {in_flags(str(message))}")


class Commands(click.Group):
    """Bad input gives one message and the exit status 1."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except (click.exceptions.Exit, click.Abort, BrokenPipeError):
                raise
            except (ValueError, OSError, ImportError, RuntimeError) as error:
                raise click.ClickException(in_flags(str(error))) from error


def is_one_file(source: str) -> bool:
    return Path(source).is_file() and is_netcdf(Path(source))


def open_source(source: str, absent: str = "raise", **keywords: Any) -> xr.Dataset:
    """The runs, from the parameters that `options.source` gives."""
    given = {key: value for key, value in keywords.items() if value not in (None, [], {})}
    if not is_one_file(source):
        return xshapley.open_runs(source, absent=absent, **given)
    for keyword in ("levels", "by", "control"):
        if keyword in given:
            raise click.UsageError(f"--{keyword} is for patterns and manifests.")
    return open_stacked(Path(source), checked_options(**given))


def check_outputs(output: Path | None, plot: Path | None, split: bool = False) -> None:
    """Refuse now what would otherwise fail after the long work."""
    if plot:
        require_matplotlib()
        from xshapley.plot.saving import file_format

        file_format(plot)
    if output and split and is_table(output):
        raise click.UsageError("--split is for NetCDF and Zarr, not for a table.")
    if output and plot and output.resolve() == plot.resolve():
        raise click.UsageError("--output and --plot name the same file.")
    for path in filter(None, (output, plot)):
        refuse_target(path, xr.Dataset())
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise PermissionError(f"{path} cannot be written: {folder} is no writable folder.")


def save(figure: Any, path: Path) -> None:
    from xshapley.plot import saving

    saving.save(figure, path)
    note(f"Wrote {path}")


def _draw(result: xr.Dataset, path: Path) -> None:
    name = results.value_names(result)[0]
    try:
        figure = xshapley.plot(result, name)
    except ValueError as error:
        is_series = describe(result).time_dim in result[name].dims
        reason = f"{name} has a map for each step. Pass --time mean." if is_series else error
        raise ValueError(
            f"--plot: {reason} Or write the result with -o, and choose from it with "
            "`xshapley plot --sel`."
        ) from error
    save(figure, path)


def kept_if_small(ds: xr.Dataset, activity: str) -> xr.Dataset:
    if ds.nbytes > _SMALL_BYTES:
        return ds
    with progress_bar(activity, None):
        return ds.compute()


def _write(result: xr.Dataset, path: Path, split: bool, compress: bool) -> None:
    xshapley.write(result, path, split, compress=compress)
    note(f"Wrote {path}")


def deliver(
    result: xr.Dataset,
    output: Path | None,
    split: bool,
    compress: bool,
    plot: Path | None,
    tabulated: xr.Dataset | None = None,
) -> None:
    """Write, print and draw. `tabulated` is a result to stand for this one in tables."""
    for path in filter(None, (output, plot)):
        refuse_target(path, result)
    result = kept_if_small(result, "computing")
    if output and not is_table(output):
        _write(result, output, split, compress)
        if result.nbytes > _SMALL_BYTES:
            # Reading the result back costs less than reading the runs again.
            result = open_result(output, decode_times=False)
    tabulated = result if tabulated is None else tabulated
    if output and is_table(output):
        _write(tabulated, output, split, compress)
    try:
        show(tabulated)
    except NoMeanError as error:
        if not (output or plot):
            raise
        note(f"No table is shown: {in_flags(str(error))}")
    if plot:
        _draw(result, plot)
