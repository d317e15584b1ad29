"""What was concluded about the runs, in words: recorded with them, and printed by `check`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

import xarray as xr

from xshapley.cf.description import Description, describe
from xshapley.cf.roles import Role
from xshapley.experiment.layout import FACTORS, read_layout
from xshapley.experiment.metadata import INPUT
from xshapley.games.errors import listing
from xshapley.reading.aligning import periods_text
from xshapley.reading.findings import Findings
from xshapley.reading.options import Options
from xshapley.reading.reducing import Run

_TREATMENTS = {
    "mean": "each run is averaged over its period",
    "yearly": "a mean for each year, paired in order under one run's dates",
    "position": "the steps are paired in order, under one run's dates",
    "common": "the steps that all runs share",
}
_MOST_NAMES = 24


def record(
    runs: Mapping[str, Run], reference: str, options: Options, findings: Findings
) -> dict[str, str]:
    """Global attributes that say how the runs were read. They pass on to every result."""
    # A run's name without its file's, which is of no use to whoever gets the result.
    used = {where.partition(" (")[0]: run.used for where, run in runs.items() if run.used}
    time, baseline = runs[reference].used, options.baseline
    weighted = time and (options.averages or baseline)
    entries = {
        "time": _TREATMENTS.get(options.time or ""),
        "period": periods_text(used) if used and (options.time or options.needs_dates) else None,
        "weights": f"the steps are weighted {time.intervals.source}" if time and weighted else None,
        "season": ", ".join(season.name for season in options.seasons),
        "baseline": f"{baseline[0]} to {baseline[1]}" if baseline else None,
        "left_out": "; ".join(f"{name} {reason}" for name, reason in findings.left_out.items()),
        "notes": "; ".join(findings.notes),
    }
    return {f"{INPUT}{key}": text for key, text in entries.items() if text}


def _roles(runs: Description, along: set[Hashable], markers: set[Hashable]) -> Iterator[str]:
    variables = runs.ds.variables
    fields = [k for k in runs.fields if along & {*variables[k].dims} and k not in markers]
    with_units = (f"{k} ({u})" if (u := variables[k].attrs.get("units")) else k for k in fields)
    yield f"Attributed: {listing(with_units, len(fields), most=_MOST_NAMES)}"
    carried: dict[str, list[Hashable]] = {}
    for name, verdict in runs.roles.items():
        describes_runs = variables[name].dims and {*variables[name].dims} <= {*along, FACTORS}
        if name not in fields and not describes_runs and not along & {*variables[name].dims}:
            reason = "one field for all runs" if verdict.role is Role.FIELD else verdict.reason
            carried.setdefault(reason, []).append(name)
    for reason, names in carried.items():
        yield f"Carried, as {reason}: {listing(names, most=_MOST_NAMES)}"
    left_out = runs.ds.attrs.get(f"{INPUT}left_out")
    for text in left_out.split("; ") if left_out else ["nothing"]:
        yield f"Left out: {text}"


def _time(runs: Description) -> Iterator[str]:
    recorded = {k.removeprefix(INPUT): v for k, v in runs.ds.attrs.items() if k.startswith(INPUT)}
    time = runs.time
    if time is None and "period" not in recorded:
        yield "Time: no time axis was found"
        return
    parts = [recorded.get("time"), str(time) if time else None]
    yield f"Time: {'; '.join(filter(None, parts))}"
    yield f"Period: {recorded.get('period') or (time and time.period_text())}"
    if "season" in recorded:
        yield f"Season: {recorded['season']}"
    if "baseline" in recorded:
        yield f"Baseline: each run's own mean of {recorded['baseline']} is subtracted"
    if "weights" in recorded:
        yield f"Weights: {recorded['weights']}"
    elif time is not None:
        yield f"Weights: in a mean, the steps are weighted {time.intervals.source}"


def _grid(runs: Description, name: Hashable) -> str:
    cells, areas = runs.cells(name), runs.areas(name)
    weights = f"areas from {areas.source}" if areas else "no areas, so means are unweighted"
    if cells is None:
        return f"no latitudes or longitudes; {weights}"
    shape = " x ".join(f"{size} {dim}" for dim, size in cells.sizes.items())
    placed = " and ".join(str(key) for key in (cells.lat, cells.lon) if key is not None)
    text = f"{shape}, placed by {'the rotated ' if cells.rotated else ''}{placed}; {weights}"
    if areas and (uncounted := int((areas.weights == 0).sum())):
        text += f"; {uncounted} cells count for nothing, being repeats or having no place or area"
    return text


def conclusions(runs: xr.Dataset) -> list[str]:
    """Lines on the variables, the time axis and the grid, in which a wrong guess can be seen."""
    layout = read_layout(runs)
    description = describe(runs, layout.dims)
    lines = [*_roles(description, {*layout.dims}, {*layout.markers}), *_time(description)]
    grids: dict[str, list[Hashable]] = {}
    for name in description.fields:
        if name not in layout.markers and {*runs.variables[name].dims} & {*layout.dims}:
            grids.setdefault(_grid(description, name), []).append(name)
    for text, names in grids.items():
        lines.append(f"Grid{f' of {listing(names, most=4)}' if len(grids) > 1 else ''}: {text}")
    if notes := runs.attrs.get(f"{INPUT}notes"):
        lines += [f"Note: {note}" for note in notes.split("; ")]
    return lines
