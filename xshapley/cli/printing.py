"""Print a result's table."""

from __future__ import annotations

import shutil
from dataclasses import replace

import click
import numpy as np
import xarray as xr

from xshapley.analysis.rounding import rounded
from xshapley.analysis.summarising import NoMeanError
from xshapley.analysis.tables import for_people
from xshapley.cli.wording import in_flags
from xshapley.experiment import results
from xshapley.writing.tables import as_text

# More than this is for a file, not for a terminal.
_MOST_VARIABLES = 6
_MOST_COLUMNS = 60
_MOST_ROWS = 64
_LEAST_WIDTH = 100


def show(result: xr.Dataset) -> None:
    """What `table` gives, with its notes; and the sum of the entries, if no total is among them."""
    names = results.value_names(result)
    try:
        table = for_people(result, names[:_MOST_VARIABLES])
    except NoMeanError as error:
        click.echo(f"No table is shown: {in_flags(str(error))}", err=True)
        return
    columns = table.columns[:_MOST_COLUMNS]
    rows = table.rows[:_MOST_ROWS]
    cells = [column.cells[:_MOST_ROWS] for column in columns]
    is_cut = len(rows) < len(table.rows) or len(columns) < len(table.columns)
    entries = result[results.answer_dimension(result)]
    if results.TOTAL not in results.entry_kinds(entries):
        rows.append("total" if results.sums_to_total(entries) else "sum")
        for column, texts in zip(columns, cells, strict=True):
            texts.append(rounded(float(np.sum(column.values))))
    columns = [replace(column, cells=texts) for column, texts in zip(columns, cells, strict=True)]
    width = max(shutil.get_terminal_size().columns, _LEAST_WIDTH)
    click.echo(as_text(replace(table, rows=rows, columns=columns), width))
    for note in table.notes:
        click.echo(in_flags(note))
    if is_cut or len(names) > _MOST_VARIABLES:
        click.echo("(The result holds more than is shown.)")
