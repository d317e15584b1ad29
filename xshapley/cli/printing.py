"""Print a result's table."""

from __future__ import annotations

import shutil
from dataclasses import replace

import click
import xarray as xr

from xshapley.analysis.rounding import rounded
from xshapley.analysis.tables import Table, for_people
from xshapley.cli.wording import in_flags
from xshapley.experiment import results
from xshapley.experiment.layout import FACTORS
from xshapley.writing.tables import as_text

# More than this is for a file, not for a terminal.
_MOST_VARIABLES = 6
_MOST_COLUMNS = 60
_MOST_ROWS = 64
_LEAST_WIDTH = 100


def _shortened(table: Table) -> Table:
    """Each column keeps all its values, so their sum is still that of every row."""
    columns = [
        replace(column, cells=column.cells[:_MOST_ROWS]) for column in table.columns[:_MOST_COLUMNS]
    ]
    return replace(table, rows=table.rows[:_MOST_ROWS], columns=columns)


def _with_sum(table: Table, label: str) -> Table:
    columns = [
        replace(column, cells=[*column.cells, rounded(float(column.values.sum()))])
        for column in table.columns
    ]
    return replace(table, rows=[*table.rows, label], columns=columns)


def show(result: xr.Dataset) -> None:
    """What `table` gives, with its notes; and the sum of the entries, if no total is among them."""
    names = results.value_names(result)
    whole = for_people(result, names[:_MOST_VARIABLES])
    table, notes = _shortened(whole), [in_flags(note) for note in whole.notes]
    is_cut = len(whole.rows) > _MOST_ROWS or len(whole.columns) > _MOST_COLUMNS
    if is_cut or len(names) > _MOST_VARIABLES:
        notes.append("(The result holds more than is shown.)")

    entries = result[results.answer_dimension(result)]
    if results.TOTAL not in results.entry_kinds(entries):
        table = _with_sum(table, "total" if results.sums_to_total(entries) else "sum")
        command = click.get_current_context().command
        offers_total = any(option.name == "total" for option in command.params)
        if offers_total and whole.has_errors and entries.name == FACTORS:
            notes.append("For the total with its own error, add --total.")
    width = max(shutil.get_terminal_size().columns, _LEAST_WIDTH)
    click.echo("\n".join([*table.means, as_text(table, width), *notes]))
