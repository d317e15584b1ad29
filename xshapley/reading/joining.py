"""Open one run: its files, joined along time and by variable."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

from xshapley.cf.description import Description
from xshapley.cf.roles import Role
from xshapley.games.errors import MismatchError, listing
from xshapley.reading import pairing
from xshapley.reading.conforming import conform
from xshapley.reading.findings import Findings
from xshapley.reading.options import Options
from xshapley.reading.pieces import decoded, open_piece
from xshapley.reading.reducing import Reduction, Run
from xshapley.reading.series import MEMBERS, series_of, with_time_dimension
from xshapley.reading.sorting import by_time_axis, holders, stepped_fields, without_copies
from xshapley.sources.runs import Part


def _open_pieces(parts: Sequence[Part], options: Options, runs: int) -> dict[str, Description]:
    pieces, errors = {}, []
    for number, part in enumerate(parts, 1):
        where = str(
            part if isinstance(part, Path) else part.encoding.get("source") or "the Dataset"
        )
        if where in pieces:
            where += f" (part {number})"
        try:
            pieces[where] = open_piece(part, where, options, runs)
        except MismatchError as error:
            errors.append(error)
    if not parts:
        raise MismatchError("it has no files")
    if errors:
        texts = list(dict.fromkeys(map(str, errors)))
        more = f"; and {len(texts) - 3} more of its files" if texts[3:] else ""
        raise MismatchError("; ".join(texts[:3]) + more) from errors[0].__cause__
    return pieces


class Joiner:
    """Makes one run of its pieces, and tells `findings` of anything amiss, under the name `run`."""

    def __init__(self, run: str, options: Options, runs: int, findings: Findings) -> None:
        self._run, self._options, self._runs, self._findings = run, options, runs, findings

    def open(self, parts: Sequence[Part], as_mean: bool = False) -> Run:
        """Raises MismatchError, which names the files that cannot be used."""
        return self.join(_open_pieces(parts, self._options, self._runs), as_mean)

    def join(self, pieces: dict[str, Description], as_mean: bool = False) -> Run:
        options = self._options
        if options.needs_dates or options.time == "mean" or as_mean:
            pieces = dict(part for item in pieces.items() for part in by_time_axis(*item, options))
        shared = any(len(places) > 1 for places in holders(pieces, lambda piece: piece.fields))
        if shared or options.needs_dates or options.time == "mean" or as_mean:
            pieces = {k: with_time_dimension(v, options, self._runs) for k, v in pieces.items()}
        pieces = without_copies(pieces)
        groups: dict[str, Run] = {}
        for places, fields in holders(pieces, stepped_fields).items():
            own = {where: _only(pieces[where], fields) for where in places}
            series = series_of(own, fields, self._run, options, self._findings)
            reduction = Reduction(series, options, self._runs, self._run, self._findings, as_mean)
            groups[f"{listing(fields, most=2)} in {places[0]}"] = reduction.run()
        if not groups:
            self._say_that_it_has_no_time(pieces)
        groups |= self._constants(pieces, bool(groups))
        return self._side_by_side(groups)

    def _say_that_it_has_no_time(self, pieces: Mapping[str, Description]) -> None:
        dims = listing({dim: None for piece in pieces.values() for dim in piece.ds.dims}) or "none"
        if not any(piece.fields for piece in pieces.values()):
            return
        found = f"no time axis was found among its dimensions ({dims})"
        if self._options.needs_dates:
            raise MismatchError(f"{found}. If one is time, rename it with preprocess=")
        if self._options.time == "mean":
            way_out = "If one is time, rename it with preprocess="
            self._findings.caution(
                self._run, f'{found}, so time="mean" averages nothing. {way_out}'
            )

    def _constants(self, pieces: Mapping[str, Description], has_steps: bool) -> dict[str, Run]:
        """The fields that have no steps, and the files that hold a grid alone."""
        groups = {}
        constant = holders(pieces, lambda p: [k for k in p.fields if k not in stepped_fields(p)])
        for places, fields in constant.items():
            if len(places) > 1 and not has_steps:
                raise MismatchError(
                    f"{listing(places, most=3)} all hold {listing(fields)}. If they are steps in "
                    f"time, give each its date with preprocess=. {MEMBERS}"
                )
            first = _only(pieces[places[0]], fields, timeless=has_steps)
            for name in fields:
                variable = first.ds.variables[name]
                copies = (pieces[where].ds.variables[name] for where in places[1:])
                if not all(copy.broadcast_equals(variable) for copy in copies):
                    reason = "has no time axis, but differs between the files of one run"
                    self._findings.leave_out(name, reason, self._run)
                    first = first.of(first.ds.drop_vars([name]), first.time)
            groups[f"{listing(fields, most=2)} in {places[0]}"] = Run(decoded(first), first.time)
        for where, piece in pieces.items():
            if not piece.fields and (piece.time_dim is None or not (groups or has_steps)):
                groups[where] = Run(decoded(piece))
        return groups

    def _side_by_side(self, groups: dict[str, Run]) -> Run:
        """Parts with different fields, as one Dataset."""
        (leader, run), *others = groups.items()
        for where, part in others:
            whole, added = run.description, part.description
            if twice := [name for name in added.fields if name in whole.fields]:
                raise MismatchError(f"{where} and another file hold {listing(twice)}. {MEMBERS}")
            added = self._at_the_same_times(where, part, leader, run)
            # Temperature at 2 m and wind at 10 m each bring a `height`, and neither holds for both.
            scalars = [k for k, v in added.ds.coords.items() if not v.ndim and k in whole.ds.coords]
            clashing = [
                k for k in scalars if not added.ds.variables[k].equals(whole.ds.variables[k])
            ]
            if clashing:
                whole, added = (d.of(d.ds.drop_vars(clashing), d.time) for d in (whole, added))
            conformed = conform(added, whole, [])
            if conformed.problems:
                raise MismatchError(
                    f"{where} is unlike {leader}: {'; '.join(conformed.problems)}; or open them "
                    "apart, with variables="
                )
            for name in conformed.differing:
                self._findings.leave_out(name, "differs between the files of one run", self._run)
            ds = conformed.run.ds
            new = {k: v for k, v in ds.variables.items() if k not in whole.ds.variables}
            coords = {name: new.pop(name) for name in ds.coords if name in new}
            ds = whole.ds.drop_vars(conformed.differing).assign_coords(coords).assign(new)
            run = Run(whole.beside(conformed.run, ds), run.used or part.used, run.year_numbers)
        return run

    def _at_the_same_times(self, where: str, part: Run, leader: str, run: Run) -> Description:
        ours, theirs = part.description.time, run.description.time
        if ours and theirs:
            steps = pairing.same_steps(ours, theirs)
            if steps is None:
                raise MismatchError(
                    f"{where} has {ours}, but {leader} has {theirs}. Open them apart, with "
                    "variables="
                )
            return pairing.at_steps(part.description, steps)
        if part.used and run.used and pairing.differ_in_span(part.used, run.used):
            self._findings.caution(
                self._run,
                f"{where} is averaged over {part.used.period_text()}, but {leader} over "
                f"{run.used.period_text()}. Choose the years with period=",
            )
        return part.description


def _only(piece: Description, fields: list[Hashable], timeless: bool = False) -> Description:
    """The piece with no other fields than these; if `timeless`, with nothing that has steps."""
    others = [name for name in piece.fields if name not in fields]
    if timeless:
        stepped = [k for k, v in piece.ds.variables.items() if piece.time_dim in v.dims]
        others = list({*others, *stepped, *piece.having(Role.CLOCK)})
    time = None if timeless else piece.time
    return piece.of(piece.ds.drop_vars(others), time) if others else piece
