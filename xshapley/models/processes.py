"""Run a program once: in a folder of its own, with a log, and so that it can be stopped."""

from __future__ import annotations

import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import xarray as xr

from xshapley.games.errors import MismatchError
from xshapley.models import outputs

OUTPUT = "output.nc"
LOG = "log.txt"
# Time for a program that is asked to end, such as mpirun, to end its own children.
GRACE_SECONDS = 5.0
# How often a run looks whether it should stop: soon enough for Ctrl-C, and light on a shared disk.
_POLL_SECONDS = 0.25
_LOG_LINES = 15  # a Python or Fortran traceback's end
_LOG_BYTES = 4096  # a log may hold gigabytes, and a progress bar is one long line
_LONGEST_FOLDER_NAME = 60  # Fortran programs keep paths in strings of fixed length


class ProgramError(RuntimeError):
    """A program failed. The message says how, and shows the end of its log."""


def _last_lines(log: Path) -> list[str]:
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - _LOG_BYTES))
        text = file.read().decode(errors="replace")
    return [line for line in text.splitlines() if line.strip()][-_LOG_LINES:]


@dataclass(frozen=True)
class Attempt:
    """A program's run that has ended. It is small, so a worker returns it in place of the data."""

    folder: Path
    fault: str | None = None

    def _error(self, fault: str) -> ProgramError:
        log = self.folder / LOG
        try:
            lines = "\n".join(f"    {line}" for line in _last_lines(log))
        except OSError:
            return ProgramError(f"{fault}. Its log, {log}, cannot be read from here.")
        return ProgramError(f"{fault}. Its log, {log}, ends:\n{lines}")

    def read(self) -> xr.Dataset:
        """What the program wrote. Raises ProgramError."""
        if self.fault:
            raise self._error(self.fault)
        if not (self.folder / OUTPUT).exists():
            raise self._error("the program ended well, but wrote nothing to {output}")
        try:
            return outputs.read(self.folder / OUTPUT)
        except (MismatchError, OSError, RuntimeError) as error:
            cause = error.__cause__ or error
            raise self._error(f"the program's output cannot be read ({cause})") from error


def new_folder(parent: Path, label: str) -> Path:
    """`co2+ice`, or else `co2+ice.2`: a new attempt never sees an old one's files or its log."""
    stem = re.sub(r"[^A-Za-z0-9_+-]", "_", label)[:_LONGEST_FOLDER_NAME]
    parent.mkdir(parents=True, exist_ok=True)
    attempts = count(2)
    folder = parent / stem
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = parent / f"{stem}.{next(attempts)}"
        else:
            return folder


def _end(process: subprocess.Popen[bytes]) -> None:
    """End the program and all that it started: ask first, then insist."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):  # then none of its group is left
            os.killpg(process.pid, signal.SIGTERM)
            try:
                process.wait(GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                pass
            finally:
                os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _wait(process: subprocess.Popen[bytes], stop_file: Path | None) -> str | None:
    """What went wrong, if anything."""
    while process.poll() is None:
        if stop_file and stop_file.exists():
            # Whatever status it now ends with, its output is not a whole run.
            return "the program was stopped"
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)
    if process.returncode < 0:
        number = -process.returncode
        return f"the program was killed by signal {number} ({signal.strsignal(number)})"
    return (
        f"the program ended with exit status {process.returncode}" if process.returncode else None
    )


def run_program(arguments: Sequence[str], folder: Path, stop_file: Path | None) -> Attempt:
    """Run it to its end, or until `stop_file` appears: a file reaches workers on any machine."""
    with (folder / LOG).open("ab", buffering=0) as log:
        log.write(os.fsencode(f"$ {shlex.join(arguments)}\n"))
        if stop_file and stop_file.exists():
            return Attempt(folder, "the program was not started")
        try:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                env=os.environ | {"PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # so that it can be ended together with its children
            )
        except OSError as error:
            return Attempt(
                folder,
                f"{arguments[0]} cannot be started ({error.strerror}). It must be executable, and "
                "on the PATH or given by a path such as ./run_model",
            )
    try:
        return Attempt(folder, _wait(process, stop_file))
    finally:
        if process.poll() is None:
            _end(process)
