"""Give all the runs one time axis, as `time=` asks; and check that their means are comparable."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

import numpy as np

from xshapley.cf.description import Description
from xshapley.cf.roles import Role
from xshapley.cf.timeline import Timeline
from xshapley.games.coalitions import Floats, Ints
from xshapley.games.errors import listing
from xshapley.reading import pairing
from xshapley.reading.findings import Findings
from xshapley.reading.reducing import Run


def _part_of_year(time: Timeline) -> Floats:
    """The months at which it starts and ends, and its whole years; zeros if all are whole."""
    start, end = pairing.month_of_year(time, np.array(time.span))
    if pairing.months_apart(start, end) < (time.step or 0) / 61:
        return np.zeros(3)
    years = 0 if time.off_season else np.ptp(time.span) // 365
    return np.array([start, end, years])


def _unlike_mean(ours: Timeline, theirs: Timeline) -> str | None:
    """Runs may be averaged over different years, but not by accident, nor over other seasons."""
    half_step = min(ours.step or 0, theirs.step or 0) / 2
    spans = f"it is averaged over {ours.period_text()}, and others over {theirs.period_text()}"
    if pairing.has_seasons(ours) and pairing.has_seasons(theirs):
        unlike = pairing.months_apart(_part_of_year(ours), _part_of_year(theirs))
        if unlike.max() > half_step / 31 or ours.off_season - theirs.off_season > 2:
            return f"{spans}, so the seasons do not weigh alike. Choose whole years with period="
    if ours.counts_like(theirs) and half_step:
        shared_ends = np.abs(np.subtract(ours.span, theirs.span)) <= half_step
        if shared_ends.sum() == 1:
            return f"{spans}. If a run was cut short, choose the years with period="
    return None


def _shared_years(runs: Mapping[str, Run], findings: Findings) -> dict[str, Ints]:
    numbers = {k: run.year_numbers for k, run in runs.items() if run.year_numbers is not None}
    shared = reduce(np.intersect1d, numbers.values())
    most = max(map(len, numbers.values()))
    for where, own in numbers.items():
        if not len(shared):
            findings.problem(where, "it has no whole year that all the other runs have too")
        elif len(shared) < most and len(own) == min(map(len, numbers.values())):
            findings.caution(
                where,
                f"it has {len(own)} whole years, so only {len(shared)} of each run are used, of "
                f"up to {most}. To compare their ends instead, pass period=-{len(shared)}",
            )
    return {where: np.searchsorted(own, shared) for where, own in numbers.items()}


def _equally_long(steps: dict[str, Ints], findings: Findings) -> dict[str, Ints]:
    least, most = min(map(len, steps.values())), max(map(len, steps.values()))
    for where in (where for where in steps if len(steps[where]) == least < most):
        findings.caution(
            where,
            f"it is the shortest, so only the first {least} steps of each run are used, of up to "
            f"{most}. To compare their ends instead, choose them with period=",
        )
    return {where: own[:least] for where, own in steps.items()}


def _paired(
    runs: Mapping[str, Run], reference: str, how: str | None, findings: Findings
) -> dict[str, Ints]:
    times = {where: run.description.time for where, run in runs.items()}
    theirs = times[reference]
    dated = {where: time for where, time in times.items() if time is not None}
    if how == "yearly":
        return _shared_years(runs, findings)
    if how == "position":
        if not theirs or any(time.dim is None for time in dated.values()):
            return {}
        steps, problems = pairing.by_position(dated, reference)
        for where, problem in problems.items():
            findings.problem(where, problem)
        for where, time in dated.items():
            if pairing.at_other_hours(time, theirs):
                findings.caution(where, "its steps are paired with those of another time of day")
        return _equally_long(steps, findings)
    if how == "common" and len(dated) == len(times):
        return pairing.in_common(dated, reference)
    steps = {}
    for where, ours in times.items():
        if ours and theirs and (same := pairing.same_steps(ours, theirs)) is not None:
            steps[where] = same
        elif ours or theirs:
            findings.problem(where, f"{pairing.difference(ours, theirs)}. {pairing.WAYS_OUT}")
            findings.reference = reference
    return steps


def _undated(run: Description) -> Description:
    """Without the single date, and its bounds, that an average over time may have left."""
    if run.time is None or run.time_dim is not None:
        return run
    return run.of(run.ds.drop_vars(run.having(Role.CLOCK)), None)


def aligned(
    runs: Mapping[str, Run], reference: str, how: str | None, findings: Findings
) -> dict[str, Run]:
    """The runs with the steps that go together, in the order in which they do."""
    theirs = runs[reference].used
    for where, run in runs.items():
        if how and run.used and theirs and pairing.in_other_months(run.used, theirs):
            starts = (time.text(time.span[0]) for time in (run.used, theirs))
            text = "its step of each year is of other months: the first starts on {}, not {}"
            report = findings.caution if how == "mean" else findings.problem
            report(where, f"{text.format(*starts)}. Give every run the same season")
    if how == "mean":
        for where, run in runs.items():
            if run.used and theirs and (caution := _unlike_mean(run.used, theirs)):
                findings.caution(where, caution)
        return dict(runs)
    steps = _paired(runs, reference, how, findings)
    result = {}
    for where, run in runs.items():
        description = _undated(run.description) if how == "position" else run.description
        if len(steps.get(where, ())):
            description = pairing.at_steps(description, steps[where])
        changed = description is not run.description and description.time is not None
        result[where] = Run(description, description.time if changed else run.used)
    return result


def periods_text(used: Mapping[str, Timeline]) -> str:
    """The period of the runs; of each, by its name, if they differ."""
    names: dict[str, list[str]] = {}
    for name, time in used.items():
        names.setdefault(time.period_text(), []).append(name)
    if len(names) == 1:
        return next(iter(names))
    return listing((f"{text} ({listing(runs, most=3)})" for text, runs in names.items()), most=16)
