"""Which step of one run goes with which step of another."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

import numpy as np

from xshapley.cf import calendars
from xshapley.cf.agreement import as_text
from xshapley.cf.description import Description
from xshapley.cf.timeline import Timeline
from xshapley.games.coalitions import Floats, Ints
from xshapley.games.errors import MismatchError, listing
from xshapley.reading.conforming import as_indexer

WAYS_OUT = (
    'Pass time="mean" to average each run, time="position" to pair the steps in order, '
    'time="common" for those that all have, calendar= for runs that declare none, or preprocess= '
    "for anything else"
)
# Steps at least this many days long have no season; at least this many, they are months.
_YEARLY, _MONTHLY = 300, 27
# Months differ by a tenth, and steps that differ by more than this are of another kind.
_OTHER_STEP = 1.25


def at_steps(run: Description, steps: Ints) -> Description:
    time = run.time
    if time is None or time.dim is None or (indexer := as_indexer(steps, len(time))) is None:
        return run
    return run.of(run.ds.isel({time.dim: indexer}), time.take(steps))


def _close(ours: Floats, theirs: Floats, slack: float) -> bool:
    return bool(np.abs(ours - theirs).max() <= slack)


def _same_leads(ours: Timeline, a: Ints, theirs: Timeline, b: Ints) -> bool:
    if ours.leads is None or theirs.leads is None:
        return True
    return _close(ours.leads[a], theirs.leads[b], theirs.slack)


def same_steps(ours: Timeline, theirs: Timeline) -> Ints | None:
    """Where each of their steps stands among ours, if both have the same."""
    if len(ours) != len(theirs) or not ours.counts_like(theirs):
        return None
    steps, slack = ours.order[np.argsort(theirs.order)], theirs.slack
    if theirs.calendar is None and {ours.stamps.dtype.kind, theirs.stamps.dtype.kind} - {*"iuf"}:
        same_labels = np.array_equal(as_text(ours.stamps.values), as_text(theirs.stamps.values))
        return steps if same_labels else None
    if not _same_leads(ours, ours.order, theirs, theirs.order):
        return None
    a, b = ours.intervals.take(steps), theirs.intervals
    same_stamps = _close(ours.points[steps], theirs.points, slack)
    same_intervals = _close(a.starts, b.starts, slack) and _close(a.ends, b.ends, slack)
    if (ours.is_instant and b.are_given) or (theirs.is_instant and a.are_given):
        return None
    # Bounds overrule stamps. Without any, a stamp elsewhere may mean another interval.
    if a.are_given and b.are_given:
        return steps if same_intervals else None
    if a.are_given or b.are_given:
        return steps if same_intervals or same_stamps else None
    # ERA5 stamps some monthly means at 00:00 on the 1st, and others at 06:00.
    same_months = same_intervals and (theirs.step_days or 0) >= _MONTHLY
    same_days = _close(ours.points[steps], theirs.points, 1)
    return steps if same_stamps or (same_months and same_days) else None


def difference(ours: Timeline | None, theirs: Timeline | None) -> str:
    """How two timelines that are not the same differ."""
    text = f"its time is {ours or 'no time'}, not {theirs or 'no time'}"
    if not ours or not theirs or str(ours) != str(theirs):
        return text
    if not _same_leads(ours, ours.order, theirs, theirs.order):
        return "its steps are forecasts of other lead times"
    if ours.is_instant != theirs.is_instant:
        return "the steps are instants in one run, and means over intervals in the other"
    a, b = ours.intervals.take(ours.order), theirs.intervals.take(theirs.order)
    step = int(np.argmax(np.abs(a.starts - b.starts) + np.abs(a.ends - b.ends) > theirs.slack))
    spans = (f"{ours.text(i.starts[step])} to {ours.text(i.ends[step])}" for i in (a, b))
    return "its steps stand for other intervals, such as {}, not {}".format(*spans)


def differ_in_span(ours: Timeline, theirs: Timeline) -> bool:
    """Whether two series of one run, perhaps daily and monthly, cover different times."""
    steps = [time.step or 0 for time in (ours, theirs)]
    return not _close(np.array(ours.span), np.array(theirs.span), max(steps) / 2 + 1e-6)


def month_of_year(time: Timeline, days: Floats) -> Floats:
    return calendars.to_months(days, str(time.calendar)) % 12


def months_apart(first: Floats, second: Floats) -> Floats:
    return np.abs((first - second + 6) % 12 - 6)


def has_seasons(time: Timeline) -> bool:
    return time.step_days is not None and time.step_days < _YEARLY


def in_other_months(ours: Timeline, theirs: Timeline) -> bool:
    """Whether each has one step a year, for a part of the year that is not the other's."""
    for time in (ours, theirs):
        if (time.step_days or 0) < _YEARLY or not 0 < time.intervals.lengths.max() < _YEARLY:
            return False
    phases = (month_of_year(time, time.middles[:1]) for time in (ours, theirs))
    return bool(months_apart(*phases)[0] > 0.5)


def _step_numbers(time: Timeline, steps: Ints) -> Floats:
    """0, 1, 2 and so on, with a jump where steps are absent."""
    return np.cumsum(np.round(np.diff(time.middles[steps]) / (time.step or 1)))


def _out_of_phase(ours: Timeline, a: Ints, theirs: Timeline, b: Ints) -> str | None:
    """Why these steps of the two cannot be paired, if they cannot."""
    count = min(len(a), len(b))
    starts = ours.text(ours.middles[a[0]]), theirs.text(theirs.middles[b[0]])
    if has_seasons(ours) and has_seasons(theirs):
        phases = (month_of_year(t, t.middles[s[:1]]) for t, s in ((ours, a), (theirs, b)))
        if months_apart(*phases)[0] > 0.5:
            return "its first step, about {}, would be paired with {}".format(*starts)
    if not _same_leads(ours, a[:count], theirs, b[:count]):
        return "its steps are forecasts of other lead times"
    if len(ours.gaps) or len(theirs.gaps):
        numbers = _step_numbers(ours, a[:count]), _step_numbers(theirs, b[:count])
        if (astray := np.abs(numbers[0] - numbers[1]) > 0.5).any():
            step = a[int(astray.argmax()) + 1]
            return f"a gap puts it out of step from {ours.text(ours.points[step])} on"
    return None


def at_other_hours(ours: Timeline, theirs: Timeline) -> bool:
    """Whether steps shorter than a day would be paired with another time of day."""
    step = theirs.step_days
    if step is None or step >= 1 or ours.calendar is None:
        return False
    shift = ours.middles[ours.distinct[0]] - theirs.middles[theirs.distinct[0]]
    return bool(abs((shift + 0.5) % 1 - 0.5) > step / 2 + theirs.slack)


def by_position(
    times: Mapping[str, Timeline], reference: str
) -> tuple[dict[str, Ints], dict[str, str]]:
    """The steps of each run in the order of pairing; and why some runs cannot be paired."""
    theirs, problems = times[reference], {}
    for where, ours in times.items():
        days = ours.step_days, theirs.step_days
        if days[0] and days[1] and not 1 / _OTHER_STEP < days[0] / days[1] < _OTHER_STEP:
            problems[where] = (
                f"its time steps are {days[0]:g} days long, not {days[1]:g}, so they cannot be "
                'paired. Pass time="yearly" or time="mean", or resample with preprocess='
            )

    def astray(steps: dict[str, Ints]) -> dict[str, str]:
        found = {k: _out_of_phase(times[k], steps[k], theirs, steps[reference]) for k in times}
        way_out = 'Choose whole years with period=, or pass time="common" or time="mean"'
        return {where: f"{text}. {way_out}" for where, text in found.items() if text}

    stored = {where: np.arange(len(time)) for where, time in times.items()}
    in_time = {where: time.distinct for where, time in times.items()}
    if problems or all(np.array_equal(steps, theirs.distinct) for steps in in_time.values()):
        alike = all(len(time) == len(theirs) for time in times.values())
        problems = problems or astray(in_time)
        return stored if alike and not len(theirs.repeats) else in_time, problems
    problems = astray(in_time)
    # A climatology is stored from January to December, whichever month has the earliest date.
    if problems and all(len(time.distinct) == len(time) == 12 for time in times.values()):
        months = [np.floor(month_of_year(t, t.middles)) for t in times.values() if t.calendar]
        if len(months) == len(times) and (np.array(months) == months[0]).all():
            return stored, {}
    return in_time, problems


def _keys(time: Timeline, theirs: Timeline) -> Floats:
    """Equal for the same step of two runs. Months and years are the same in any calendar."""
    if time.months is not None and (theirs.step or 0) >= _MONTHLY:
        return np.round(2 * time.months)
    return np.round((time.middles - theirs.middles[0]) / (theirs.step or 1) * 8)


def in_common(times: Mapping[str, Timeline], reference: str) -> dict[str, Ints]:
    """The steps that all runs share. Raises MismatchError."""
    theirs = times[reference]
    for where, ours in times.items():
        coarse = ours.calendar and theirs.calendar and (theirs.step or 0) >= _MONTHLY
        lengths = np.median(ours.intervals.lengths), np.median(theirs.intervals.lengths)
        other_length = min(lengths) > 0 and max(lengths) / min(lengths) > _OTHER_STEP
        if other_length or not (coarse or ours.counts_like(theirs)):
            raise MismatchError(
                f"{where} shares no step with {reference}: {difference(ours, theirs)}."
            )
    keys = {where: _keys(time, theirs)[time.distinct] for where, time in times.items()}
    shared = reduce(np.intersect1d, keys.values())
    if not shared.size:
        spans = listing(f"{where} has {time.period_text()}" for where, time in times.items())
        raise MismatchError(f'the runs share no step: {spans}. Pass time="position" or "mean".')
    steps = {k: times[k].distinct[np.searchsorted(keys[k], shared)] for k in times}
    for where, ours in times.items():
        if not _same_leads(ours, steps[where], theirs, steps[reference]):
            raise MismatchError(f"{where} holds forecasts of other lead times than {reference}.")
    return steps
