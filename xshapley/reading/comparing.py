"""Check all the runs against each other, and raise one error that lists everything wrong."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xshapley.cf import axes, roles, times
from xshapley.games.coalitions import Names, label
from xshapley.games.errors import MismatchError, listing, warn
from xshapley.reading.conforming import conform
from xshapley.reading.joining import open_run
from xshapley.reading.options import Options
from xshapley.sources.finding import RunSource


class _Problems:
    """What is wrong, and with which runs: runs with one fault share a line."""

    def __init__(self) -> None:
        self.runs: dict[str, list[str]] = defaultdict(list)
        self.cause: BaseException | None = None
        self.reference = ""

    def add(self, run: str, *problems: str) -> None:
        for problem in problems:
            self.runs[problem].append(run)

    def raise_any(self) -> None:
        if self.runs:
            lines = [f"- {', '.join(runs)}: {problem}." for problem, runs in self.runs.items()]
            against = f" The run that they are compared with is {self.reference}." * bool(
                self.reference
            )
            raise MismatchError(
                "\n".join([f"these runs cannot be used.{against}", *lines])
            ) from self.cause


def _shared_files(
    names: Names, sources: Sequence[RunSource], options: Options, problems: _Problems
) -> None:
    users = defaultdict(list)
    for source in sources:
        for part in source.parts:
            if isinstance(part, Path) and part.exists():
                status = part.stat()
                users[status.st_dev, status.st_ino or part.resolve()].append((part, source))
    for uses in users.values():
        path = uses[0][0]
        try:
            # A file of cell areas may well belong to every run.
            harmless = len(uses) == 1 or not options.fields(open_run([path], options, 1))
        except MismatchError:
            continue
        if not harmless:
            for other, source in uses:
                alias = f" (as {other})" * (other != path)
                problem = f"{path} is listed more than once. Each run needs its own files"
                problems.add(label(names, source.active) + alias, problem)


def _common_fields(
    runs: Mapping[str, xr.Dataset], options: Options, problems: _Problems
) -> list[Hashable]:
    held = {where: options.fields(run) for where, run in runs.items()}
    wanted = options.variables or list(dict.fromkeys(k for names in held.values() for k in names))
    common = []
    for name in wanted:
        lacking = [where for where, names in held.items() if name not in names]
        if not lacking:
            common.append(name)
        elif options.variables is None:
            warn(f"{name!r} is left out, since these runs lack it: {listing(lacking)}.")
        else:
            for where in lacking:
                problems.add(where, f"there is no variable {name!r}. Leave it out of variables=")
    if not common and options.variables is None:
        problems.add("all runs", "no field is in every one. Rename variables with preprocess=")
    return common


def _commonest(runs: Mapping[str, xr.Dataset], fields: list[Hashable]) -> str:
    """The first of the runs laid out as most are, so that it is the odd one that gets blamed."""

    def layout(run: xr.Dataset) -> Hashable:
        time = axes.time_dimension(run)
        labels = [run.variables[dim] for dim in run.dims if dim in run.variables and dim != time]
        return (
            tuple(
                (run.variables[k].dims, str(run.variables[k].attrs.get("units"))) for k in fields
            ),
            frozenset(run.sizes.items()),
            frozenset(v.values.tobytes() for v in labels if v.dtype.kind != "O"),
        )

    layouts = {where: layout(run) for where, run in runs.items()}
    counts = Counter(layouts.values())
    return max(runs, key=lambda where: counts[layouts[where]])


def _time_problems(run: xr.Dataset, reference: xr.Dataset, time: str | None = None) -> list[str]:
    ours, theirs = times.stamps(run), times.stamps(reference)
    if time == "position":
        steps = times.step_days(ours), times.step_days(theirs)
        if steps[0] and steps[1] and not 0.8 < steps[0] / steps[1] < 1.25:
            return [
                f"its time steps are {steps[0]:g} days long, not {steps[1]:g}, so they cannot be "
                'paired. Resample with preprocess=, or pass time="mean"'
            ]
    elif not times.same(ours, theirs):
        return [
            f"its time is {times.describe(ours)}, not {times.describe(theirs)}. {times.WAYS_OUT}"
        ]
    return []


def _equally_long(runs: dict[str, xr.Dataset], dim: Hashable) -> dict[str, xr.Dataset]:
    lengths = {where: run.sizes.get(dim, 0) for where, run in runs.items()}
    shortest = min(lengths, key=lengths.__getitem__)
    if lengths[shortest] in (0, max(lengths.values())):
        return runs
    warn(
        f"the runs differ in length, so only the first {lengths[shortest]} steps of each are used, "
        f"of up to {max(lengths.values())}. The shortest is {shortest}. To compare their ends "
        "instead, select those with preprocess=."
    )
    return {where: run.isel({dim: slice(lengths[shortest])}) for where, run in runs.items()}


def _warn_of_differing_passengers(
    reference: xr.Dataset, runs: list[xr.Dataset], fields: list[Hashable]
) -> None:
    for name in reference.data_vars:
        if name not in fields and roles.may_differ(name, reference):
            kept = reference.variables[name]
            others = (run.variables[name] for run in runs if name in run.variables)
            if not all(
                dict(other.sizes) == dict(kept.sizes)
                and np.allclose(other.transpose(*kept.dims), kept, atol=0, equal_nan=True)
                for other in others
            ):
                roles.warn_of_passenger(name)


def comparable_runs(
    names: Names, sources: Sequence[RunSource], options: Options
) -> tuple[xr.Dataset, list[xr.Dataset], list[Hashable]]:
    """A reference, all the runs laid out as it is, and their fields; or one MismatchError."""
    problems = _Problems()
    runs: dict[str, xr.Dataset] = {}
    for number, source in enumerate(sources):
        where = source.describe(names)
        where += f" (run {number})" * (where in runs)
        try:
            runs[where] = open_run(source.parts, options, len(sources))
        except MismatchError as error:
            problems.add(label(names, source.active), str(error))
            problems.cause = problems.cause or error.__cause__
    _shared_files(names, sources, options, problems)
    if not runs:
        problems.raise_any()

    fields = _common_fields(runs, options, problems)
    if options.time == "position":
        runs = {where: times.undated(run) for where, run in runs.items()}
    first = _commonest(runs, fields)
    reference = runs[first]
    left_out = [k for k in options.fields(reference) if k not in fields]
    reference = runs[first] = reference.drop_vars(left_out)
    for name, variable in reference.variables.items():
        if name not in fields:
            variable.load()
    for where, run in runs.items():
        if where != first:
            runs[where], found = conform(run, reference, fields)
            found += _time_problems(runs[where], reference, options.time)
            problems.add(where, *found)
            problems.reference = first if found else problems.reference
    problems.raise_any()
    if options.time == "position" and (time := axes.time_dimension(reference)) is not None:
        runs = _equally_long(runs, time)
        reference = runs[first]

    _warn_of_differing_passengers(reference, list(runs.values()), fields)
    return reference, list(runs.values()), fields
