"""Put Datasets in place of the runs' CSV files, with a run for each member that a file holds."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from xshapley.games.coalitions import label
from xshapley.games.errors import DesignError, MismatchError, listing
from xshapley.sources import series
from xshapley.sources.runs import Found, Piece, Request, RunSource, gathered, is_netcdf


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() in series.SUFFIXES and path.is_file() and not is_netcdf(path)


def _own_pieces(held: list[Piece], run: RunSource, path: Path) -> list[Piece]:
    """Those of a CSV file's members and experiments that the run's own labels pick."""
    pieces = held
    for field in ("experiment", "member"):
        wanted = getattr(run, field)
        found = dict.fromkeys(getattr(piece, field) for piece in pieces)
        if wanted in found:
            pieces = [piece for piece in pieces if getattr(piece, field) == wanted]
        elif wanted and len(found) > 1:
            raise DesignError(f"{path} is listed as {wanted!r}, but holds {listing(found)}.")
    return [
        Piece(piece.part, run.experiment or piece.experiment, run.member or piece.member)
        for piece in pieces
    ]


class _Reader:
    """Reads each file once, and sees to it that no column of numbers serves two runs."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.held: dict[object, list[Piece]] = {}
        self.used: set[int] = set()

    def pieces(self, path: Path, run: RunSource) -> list[Piece]:
        status = path.stat()
        file = (status.st_dev, status.st_ino or path.resolve())
        if file not in self.held:
            self.held[file] = series.from_file(path, self.request)
        own = _own_pieces(self.held[file], run, path)
        parts = {id(piece.part) for piece in own}
        if parts & self.used:
            raise DesignError(f"{path} is listed more than once. Each run needs its own files.")
        self.used |= parts
        return own


def with_csv_read(found: Found, request: Request) -> Found:
    """Raises one MismatchError, which lists every file that cannot be read."""
    reader = _Reader(request)
    runs, problems = [], []
    for run in found.runs:
        pieces = []
        for part in run.parts:
            if isinstance(part, Path) and _is_csv(part):
                try:
                    pieces += reader.pieces(part, run)
                except (DesignError, OSError) as error:
                    problems.append(f"- {label(found.names, run.active)}: {error}")
            else:
                pieces.append(Piece(part, run.experiment, run.member))
        runs += gathered(run.active, pieces)
    if problems:
        raise MismatchError("\n".join(["these runs cannot be used.", *problems]))
    return replace(found, runs=runs)
