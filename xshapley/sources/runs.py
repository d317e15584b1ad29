"""Runs that have been found but not opened, and what the search for them was told."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from xshapley.games.coalitions import Bools, Names, label

Part = Path | xr.Dataset
Levels = Mapping[str, Sequence[object]]
_CONTROLS: dict[object, str | None] = {None: None, 0: "zero", "mean": "mean"}


@dataclass(frozen=True)
class Request:
    """The keywords of `open_runs` that bear on which run is which."""

    levels: Levels = field(default_factory=dict)
    variables: Sequence[Hashable] = ()
    by: str | None = None
    calendar: str | None = None
    control: str | None = None  # "zero" or "mean"
    skip_absent: bool = False

    @property
    def anomalies(self) -> bool:
        return self.control == "zero"


def checked_request(
    *,
    levels: Levels | None = None,
    variables: str | Iterable[Hashable] | None = None,
    by: str | None = None,
    calendar: str | None = None,
    control: object = None,
    absent: str | None = None,
) -> Request:
    if by is not None and not (isinstance(by, str) and by):
        raise ValueError(f'by must name one placeholder or column, such as "model", not {by!r}.')
    if isinstance(control, bool) or control not in list(_CONTROLS):
        raise ValueError(f'control must be 0 or "mean", not {control!r}.')
    if absent not in (None, "raise", "skip"):
        raise ValueError(f'absent must be "raise" or "skip", not {absent!r}.')
    if levels and not isinstance(levels, Mapping):
        raise ValueError(f'levels must be a mapping such as {{"co2": (280, 560)}}, not {levels!r}.')
    names = [variables] if isinstance(variables, str) else list(variables or ())
    kind = _CONTROLS[control]
    return Request(levels or {}, names, by, calendar, kind, skip_absent=absent == "skip")


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


class Piece(NamedTuple):
    """A file or Dataset, with the experiment (a value of `by`) and the member that it is of."""

    part: Part
    experiment: str | None = None
    member: str | None = None


@dataclass
class RunSource:
    """One run: its coalition, and the files or Datasets that make it up."""

    active: Bools
    parts: list[Part] = field(default_factory=list)
    member: str | None = None
    experiment: str | None = None

    def describe(self, names: Names) -> str:
        words = [label(names, self.active)]
        if self.experiment:
            words.append(f"of {self.experiment}")
        if self.member:
            words.append(f"member {self.member}")
        places = (p if isinstance(p, Path) else p.encoding.get("source") for p in self.parts)
        if files := [place for place in places if place]:
            words.append(f"({files[0]}, ...)" if len(files) > 1 else f"({files[0]})")
        return " ".join(words)


@dataclass(frozen=True)
class Found:
    """The runs of a source. `requires` orders steps; `queued` runs have no files yet."""

    names: Names
    runs: list[RunSource]
    requires: Mapping[str, list[str]] = field(default_factory=dict)
    queued: Sequence[RunSource] = ()


def gathered(active: Bools, pieces: Sequence[Piece]) -> list[RunSource]:
    """A coalition's pieces as runs, one for each experiment and member.

    A piece that names no member, such as a file of cell areas, belongs to every member; and one
    that names no experiment, to every experiment.
    """
    labels = dict.fromkeys((piece.experiment, piece.member) for piece in pieces)
    # For each label, the runs that it applies to.
    owners: dict[tuple[str | None, str | None], list[RunSource]] = {key: [] for key in labels}
    wider = {key: {*product({key[0], None}, {key[1], None})} & labels.keys() for key in labels}
    shared = {other for key in labels for other in wider[key] if other != key}
    runs = []
    for experiment, member in labels:
        if (experiment, member) not in shared:
            runs.append(RunSource(active, [], member, experiment))
            for key in wider[experiment, member]:
                owners[key].append(runs[-1])
    for piece in pieces:
        for run in owners[piece.experiment, piece.member]:
            run.parts.append(piece.part)
    return runs or [RunSource(active)]
