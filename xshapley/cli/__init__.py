"""The command line. Each command is its options and a call."""

from __future__ import annotations

import click

import xshapley
from xshapley.cli import (
    attributing,
    checking,
    demo,
    planning,
    plotting,
    reporting,
    sampling,
    starting,
)


@click.group(cls=starting.Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(xshapley.__version__, prog_name="xshapley")
def main() -> None:
    """Say how much of the change in a climate model's output each factor made.

    \b
    SOURCE is one of:
      a pattern     'runs/co2-{co2}_ice-{ice}.nc' (quote it; {member} and * work too)
      a manifest    runs.csv, with a column `path` and a 0/1 column per factor
      a run store   the folder that xshapley.sample(store=...) filled
      one file      NetCDF that holds all the runs, with a coordinate per factor
    """


main.add_command(attributing.attribute)
main.add_command(attributing.dividends)
main.add_command(attributing.estimate)
main.add_command(checking.check)
main.add_command(planning.plan)
main.add_command(planning.suggest)
main.add_command(plotting.plot)
main.add_command(reporting.report)
main.add_command(sampling.sample)
main.add_command(demo.demo)
