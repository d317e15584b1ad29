"""Which of the runs that a source lists can take part. Each one that is left out is named."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from xshapley.games.coalitions import Names, label
from xshapley.games.errors import DesignError, MismatchError, listing, warn
from xshapley.sources.runs import Found, RunSource

# Up to this many absent runs are reported with whatever else is wrong. More would bury the rest.
_FEW = 3
_SUMMARY = re.compile(
    r"((ens(emble)?|(multi[ _-]?)?model)[ _.-]?)*(mean|average|avg|median|std|stdev|spread)"
    r"|ensm|mm[em]",
    re.IGNORECASE,
)


def _shown(runs: Sequence[RunSource], names: Names, most: int = 8) -> str:
    return listing((run.describe(names) for run in runs), len(runs), most)


def _is_absent(run: RunSource) -> bool:
    return any(isinstance(part, Path) and not part.exists() for part in run.parts)


def without_absent(found: Found) -> Found:
    made = [run for run in found.runs if not _is_absent(run)]
    queued = [run for run in found.runs if _is_absent(run)]
    if queued:
        shown = _shown(queued, found.names)
        warn(f"these runs are left out, since their files do not exist yet: {shown}.")
    return replace(found, runs=made, queued=[*found.queued, *queued])


def refuse_many_absent(found: Found) -> None:
    absent = [run for run in found.runs if _is_absent(run)]
    if len(absent) > _FEW:
        raise MismatchError(
            f"for {len(absent)} of the {len(found.runs)} runs, the file does not exist: "
            f"{_shown(absent, found.names, _FEW)}. Correct the paths; a manifest's are relative "
            'to its own folder. If those runs are not made yet, pass absent="skip".'
        )


def _is_summary(label: str | None) -> bool:
    return _SUMMARY.fullmatch(label or "") is not None


def without_summaries(found: Found) -> Found:
    """A mean, filed beside its members or models, would count twice and shrink their spread."""
    has_models = not all(_is_summary(run.experiment) for run in found.runs)
    ensembles = {
        (run.active.tobytes(), run.experiment) for run in found.runs if not _is_summary(run.member)
    }
    runs: list[RunSource] = []
    summaries: list[RunSource] = []
    for run in found.runs:
        of_members = _is_summary(run.member) and (run.active.tobytes(), run.experiment) in ensembles
        of_models = _is_summary(run.experiment) and has_models
        (summaries if of_members or of_models else runs).append(run)
    if summaries:
        warn(
            "these are left out, since their names say that they sum up other runs: "
            f"{_shown(summaries, found.names, _FEW)}. To keep them, rename them."
        )
    return replace(found, runs=runs)


def whole_experiments(found: Found, by: str, all_are_needed: bool) -> Found:
    """Without the experiments that lack a needed coalition: one that half of them or more have."""
    if unassigned := [run for run in found.runs if not run.experiment]:
        raise DesignError(
            f"by={by!r}, but nothing says which {by} these runs belong to: "
            f"{_shown(unassigned, found.names, _FEW)}. Put {{{by}}} in the pattern, or fill in a "
            f"column {by!r}."
        )
    held = defaultdict(set)
    for run in found.runs:
        held[run.experiment].add(label(found.names, run.active))
    needed = [
        coalition
        for coalition in dict.fromkeys(label(found.names, run.active) for run in found.runs)
        if all_are_needed or 2 * sum(coalition in own for own in held.values()) >= len(held)
    ]
    lacking = {name: [c for c in needed if c not in own] for name, own in held.items()}
    if all(lacking.values()):
        return found  # then it is for the method to say what it cannot do without
    for name, coalitions in lacking.items():
        if coalitions:
            warn(f"the {by} {name!r} is left out, since it has no run of {listing(coalitions)}.")
    return replace(found, runs=[run for run in found.runs if not lacking[run.experiment]])


def refuse_control_runs(found: Found) -> None:
    if controls := [run for run in found.runs if not run.active.any()]:
        raise DesignError(
            "control=0 says that there is no all-off run, but there is: "
            f"{_shown(controls, found.names)}. Leave out control=0, or that run."
        )
