"""Check all the runs against each other, and raise one error that lists everything wrong."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.agreement import LARGE
from xshapley.cf.axes import POSITIONS
from xshapley.cf.description import Description
from xshapley.cf.roles import Role
from xshapley.games.errors import MismatchError, listing, warn
from xshapley.reading import pairing
from xshapley.reading.conforming import conform
from xshapley.reading.findings import Findings
from xshapley.reading.options import Options
from xshapley.reading.pieces import open_piece
from xshapley.sources.runs import RunSource


def refuse_shared_files(
    sources: Mapping[str, RunSource], options: Options, findings: Findings
) -> None:
    users = defaultdict(list)
    for where, source in sources.items():
        for part in source.parts:
            if isinstance(part, Path) and part.exists():
                status = part.stat()
                users[status.st_dev, status.st_ino or part.resolve()].append((part, where))
    for uses in (uses for uses in users.values() if len(uses) > 1):
        path = uses[0][0]
        try:
            # A file of cell areas may well belong to every run.
            harmless = not open_piece(path, str(path), options, 1).fields
        except MismatchError:
            continue
        for _, where in () if harmless else uses:
            findings.problem(
                where, f"{path} is listed more than once. Each run needs its own files"
            )


def common_fields(
    runs: Mapping[str, Description], wanted: Sequence[Hashable] | None, findings: Findings
) -> list[Hashable]:
    common = []
    for name in wanted or dict.fromkeys(name for run in runs.values() for name in run.fields):
        lacking = [where for where, run in runs.items() if name not in run.fields]
        if not lacking:
            common.append(name)
        elif wanted is None:
            warn(f"{name!r} is left out, since these runs lack it: {listing(lacking)}.")
            findings.leave_out(name, "is not in every run")
        else:
            for where in lacking:
                findings.problem(
                    where, f"there is no variable {name!r}. Leave it out of variables="
                )
    if not common and wanted is None:
        findings.problem("all runs", "no field is in every one. Rename variables with preprocess=")
    return common


def commonest(runs: Mapping[str, Description], fields: list[Hashable], dated: bool) -> str:
    """The first of the runs laid out as most are, so that it is the odd one that gets blamed."""

    def layout(run: Description) -> tuple[Hashable, ...]:
        variables = run.ds.variables
        labels = [variables[dim] for dim in run.ds.dims if dim in variables and dim != run.time_dim]
        return (
            tuple((variables[k].dims, str(variables[k].attrs.get("units"))) for k in fields),
            frozenset(run.ds.sizes.items()),
            frozenset(v.values.tobytes() for v in labels if v.dtype.kind != "O"),
            run.time.middles.tobytes() if dated and run.time else None,
        )

    layouts = {where: layout(run) for where, run in runs.items()}
    counts = Counter(layouts.values())
    return max(runs, key=lambda where: counts[layouts[where]])


def _same_attribute(first: Any, second: Any) -> bool:
    return first == second if type(first) is type(second) is str else np.array_equal(first, second)


class Reference:
    """The run that the others are held to. It keeps of its grid only what they all have alike.

    A scalar named like one of the `factors` is expected to differ. `anomalies` convert between
    units with no offset.
    """

    def __init__(
        self,
        run: Description,
        name: str,
        fields: list[Hashable],
        factors: Collection[str] = (),
        anomalies: bool = False,
    ) -> None:
        self.run, self.name, self.fields = run, name, fields
        self._factors, self._anomalies = factors, anomalies
        self._attrs = dict(run.ds.attrs)
        self._differing: dict[Hashable, None] = {}

    def hold(self, run: Description, where: str, findings: Findings) -> Description:
        """The run on the reference's cells and in its units. Their steps are the same already."""
        conformed = conform(run, self.run, self.fields, self._anomalies)
        findings.problem(where, *conformed.problems)
        findings.caution(where, *conformed.cautions)
        if conformed.problems:
            findings.reference = self.name
        for name in conformed.differing:
            self._leave_out(name, where, findings)
        self._caution_of_unplaced(conformed.run, where, findings)
        self._attrs = {
            key: value
            for key, value in self._attrs.items()
            if key == "history" or _same_attribute(value, run.ds.attrs.get(key))
        }
        return conformed.run

    def _leave_out(self, name: Hashable, where: str, findings: Findings) -> None:
        self._differing[name] = None
        verdict, ds = self.run.roles[name], self.run.ds
        findings.leave_out(name, f"differs between the runs, and holds {verdict.reason}")
        is_setting = name in self._factors and not ds.variables[name].ndim
        if is_setting or verdict.role is Role.BOOKKEEPING:
            return
        text = f"{name!r} differs from that of {self.name}, and holds {verdict.reason}"
        text += ", so it is left out"
        if verdict.role is Role.GRID and name in ds.data_vars and name not in self.run.bounds:
            text += ". To attribute it, name it in variables="
        findings.caution(where, text)

    def _caution_of_unplaced(self, run: Description, where: str, findings: Findings) -> None:
        ours, theirs = (
            {k for k in d.having(Role.PLACE) if d.axis(k) in POSITIONS and d.ds.variables[k].ndim}
            for d in (run, self.run)
        )
        if bool(ours) != bool(theirs):
            findings.caution(
                where,
                f"only one of it and {self.name} has {listing(sorted(map(str, ours | theirs)))}, "
                "so their cells are taken to be the same unchecked",
            )

    def hold_in_time(self, run: Description, where: str, findings: Findings) -> Description:
        """As `hold`, for a run that must also have the same steps."""
        ours, theirs = run.time, self.run.time
        steps = pairing.same_steps(ours, theirs) if ours and theirs else None
        if steps is not None:
            run = pairing.at_steps(run, steps)
        elif ours or theirs:
            findings.problem(where, pairing.difference(ours, theirs))
            return run
        return self.hold(run, where, findings)

    def grid(self) -> xr.Dataset:
        """All that passes through to results, in memory unless it is large."""
        grid = self.run.ds.drop_vars([*self.run.fields, *self._differing])
        for variable in grid.variables.values():
            if variable.size <= LARGE:
                variable.load()
        grid.attrs, grid.encoding = dict(self._attrs), {}
        return grid
