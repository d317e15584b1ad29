"""What the commands do around their one call: open, write, draw, and report errors plainly."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import xshapley
from xshapley.fields import axes, results, roles
from xshapley.fields.layout import read_layout
from xshapley.files import manifest, reports, times
from xshapley.files.atomic import replacing
from xshapley.files.levels import Levels
from xshapley.files.opening import checked_options
from xshapley.files.reading import open_run
from xshapley.files.schedule import extended, listing_of
from xshapley.files.sources import find_runs, is_netcdf
from xshapley.files.writing import progress_bar, refuse_target
from xshapley.games.coalitions import Design
from xshapley.plot import require_matplotlib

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


def _note(text: str) -> None:
    click.echo(text, err=True)


class Commands(click.Group):
    """Bad input gives one message and the exit status 1."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _note(f"Warning: {message}")
            try:
                return super().invoke(ctx)
            except (click.exceptions.Exit, click.Abort, BrokenPipeError):
                raise
            except (ValueError, OSError, ImportError, RuntimeError) as error:
                message = str(error)
                for keyword, flag in _FLAGS.items():
                    message = message.replace(keyword, flag)
                raise click.ClickException(message) from error


def _is_one_file(source: str) -> bool:
    return Path(source).is_file() and is_netcdf(Path(source))


def open_source(
    source: str, variables: tuple[str, ...], levels: Levels, time: str | None, calendar: str | None
) -> xr.Dataset:
    names = [name for text in variables for name in text.split(",")]
    if not _is_one_file(source):
        return xshapley.open_runs(
            source, variables=names, levels=levels, time=time, calendar=calendar
        )
    if levels:
        raise click.UsageError("--levels is for patterns and manifests.")
    runs = open_run([Path(source)], checked_options(None, None, calendar), 1)
    if absent := [name for name in names if name not in runs.data_vars]:
        raise click.UsageError(f"{source} has no variable {absent[0]!r}.")
    layout = read_layout(runs)
    fields = [k for k in roles.field_names(runs, layout.dims) if k not in layout.markers]
    kept = [name for name in fields if name in names or not names]
    runs = runs.drop_vars([k for k in fields if k not in kept and {*layout.dims} & {*runs[k].dims}])
    runs = runs.assign({name: runs.variables[name].chunk("auto") for name in kept})
    return times.mean(runs, kept) if time == "mean" else runs


def _save(figure: Any, path: Path) -> None:
    import matplotlib.pyplot as plt

    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:] or "png", dpi=150)
    plt.close(figure)
    _note(f"Wrote {path}")


def _draw(result: xr.Dataset, path: Path) -> None:
    name = results.value_names(result)[0]
    try:
        figure = xshapley.plot(result, name)
    except ValueError as error:
        timed = axes.time_dimension(result) in result[name].dims
        raise ValueError(f"--plot: {error}{' Or pass --time mean.' * timed}") from error
    _save(figure, path)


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
    _note(f"{len(design.active)} runs of {design.n} factor{'s' * (design.n > 1)}")
    # A small result is computed once for the file, the table and the figure.
    if small := result.nbytes < 2**26:
        with progress_bar("computing", None):
            result = result.compute()
    if output:
        xshapley.write(result, output, split, compress=compress)
        _note(f"Wrote {output}")
        if not (small or split):
            result = xr.open_dataset(output, chunks={}, decode_times=False)
    click.echo(reports.summary(result))
    if results.VARIABILITY in result.attrs:
        click.echo(f"Internal variability: {result.attrs[results.VARIABILITY]}.")
    if plot:
        _draw(result, plot)


def check(masks: bool, **source: Any) -> None:
    if _is_one_file(source["source"]):
        design = read_layout(open_source(**source)).design
    else:
        names, found = find_runs(source["source"], source["levels"])
        design = Design(names, np.array([run.active for run in found]))
    click.echo("\n".join(reports.design_report(design)))
    runs = open_source(**source)
    click.echo("Mismatches: none")
    for line in reports.mask_report(runs) if masks else ():
        click.echo(line)


def schedule(
    runs: pd.DataFrame, output: Path | None, source: str | None = None, levels: Levels | None = None
) -> None:
    """Print the new runs as a manifest; write them to `output`, after those of `source`."""
    root = output.parent if output else Path(source or ".").parent
    if output and output.exists() and not (source and output.resolve() == Path(source).resolve()):
        raise ValueError(f"{output} exists, and may list finished runs. Choose another name.")
    if source and output and _is_one_file(source):
        raise ValueError(
            f"{source} holds all its runs, so no manifest can list them. Leave out -o."
        )
    old = None if source is None or _is_one_file(source) else listing_of(source, levels, root)
    table = extended(old, runs, root, levels)
    new = dict(list(table.rows.items())[len(table.rows) - len(runs) :])
    click.echo(manifest.as_text(manifest.Table(table.columns, new)), nl=False)
    if output:
        manifest.write(output, table)
        _note(f"Wrote {output}. Make the {len(runs)} new runs, and save each at its path.")


def demo(folder: Path) -> None:
    runs = xshapley.datasets.plasim()
    result = xshapley.estimate(runs, replicates="time")
    click.echo(f"{runs.attrs['source']}: 16 runs.\n{runs.attrs['comment']}.\n")
    click.echo(reports.summary(result))
    xshapley.write(result, folder / "attribution.nc")
    _note(f"Wrote {folder / 'attribution.nc'}")
    try:
        require_matplotlib()
    except ImportError as error:
        _note(f"No maps were drawn, since {error}")
        return
    _save(xshapley.plot(result, "tas"), folder / "temperature.png")
    _save(xshapley.plot(result, ("ua", "va")), folder / "wind.png")
