"""`xshapley sample`: attribute a model that is a program."""

from __future__ import annotations

from itertools import count
from pathlib import Path
from typing import Any

import click

import xshapley
from xshapley.cli import options, steps, values
from xshapley.models.failures import ON_FAILURE
from xshapley.models.samplers import METHODS
from xshapley.models.workers import Threads

_FOLDER = click.Path(file_okay=False, path_type=Path)
_INTERRUPTED = 130  # the status by which a shell reports Ctrl-C


def _new_store() -> Path:
    """Never an old one, whose runs may be another model's."""
    paths = (Path(f"xshapley-runs-{number}") for number in count(1))
    return next(path for path in paths if not path.exists())


@click.command()
@click.argument("command")
@options.repeated(
    "--factor", "factors", "NAME", values.names, "A factor; by default, every placeholder."
)
@options.repeated(
    "--levels", "levels", "FACTOR=OFF,ON", values.named_lists, "Its settings; by default, 0 and 1."
)
@click.option("--budget", type=click.IntRange(1), help="The most runs to make. 2^n is exact.")
@click.option("--tolerance", type=float, help="Stop once no standard error is larger.")
@click.option("--permutations", type=click.IntRange(1), help="Stop after so many paths.")
@click.option("--method", type=click.Choice(METHODS), default=METHODS[0], show_default=True)
@options.repeated(
    "--requires", "requires", "FACTOR=A,B", values.named_lists, "Factors to be on before FACTOR."
)
@click.option("--seed", type=click.IntRange(0), help="By default the store's, or else random.")
@click.option(
    "--store",
    type=_FOLDER,
    help="The folder that keeps the runs. Give it again to go on. By default, a new one.",
)
@click.option(
    "--folder", type=_FOLDER, help="Where each run gets its own folder. By default, in the store."
)
@click.option("-j", "--jobs", type=click.IntRange(1), default=1, help="Runs to make at once.")
@click.option(
    "--on-failure",
    type=click.Choice(ON_FAILURE),
    default="raise",
    help="skip: go on without a run that fails.",
)
@options.result
def sample(
    command: str,
    factors: list[str],
    levels: dict[str, list[str]],
    store: Path | None,
    folder: Path | None,
    jobs: int,
    output: Path | None,
    split: bool,
    compress: bool,
    plot: Path | None,
    **sampling: Any,
) -> None:
    """Run a program as few times as possible, and attribute its output.

    COMMAND has a placeholder for each factor's setting, and {output} for the NetCDF file to
    write. No shell runs it. Each run has a folder of its own, which keeps its log.

    \b
    xshapley sample './run_model --co2 {co2} --ice {ice} -o {output}' \\
        --levels co2=280,560 --budget 4 --store runs/ --jobs 2 -o out.nc
    """
    model = xshapley.command(command, levels, folder=folder)
    steps.check_outputs(output, plot, split)
    kept = store or _new_store()
    try:
        result = xshapley.sample(
            model, factors or None, store=kept, executor=Threads(jobs), **sampling
        )
    except KeyboardInterrupt:
        steps.note(f"Stopped. To go on from the finished runs, repeat this with --store {kept}")
        raise click.exceptions.Exit(_INTERRUPTED) from None
    except RuntimeError as error:
        if store:
            raise
        raise RuntimeError(f"{error} Give it as --store {kept}") from error
    steps.note(f"{result.attrs['shapley_runs']} runs, kept in {kept}: a SOURCE for other commands")
    steps.deliver(result, output, split, compress, plot)
