"""`command`: a model that is a program, with a placeholder for each factor's setting."""

from __future__ import annotations

import json
import os
import re
import shlex
import sys
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from xshapley.games.coalitions import Names, as_row, label
from xshapley.games.errors import DesignError, listing, warn
from xshapley.models.processes import OUTPUT, Attempt, new_folder, run_program
from xshapley.sources.levels import Scale, scales
from xshapley.sources.store import Provenance, Store

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]+)\}")
_SHELL_SYNTAX = re.compile(r"\|\|?|&&?|;|<|[12&]?>>?(&[12])?")
# With a slash or a suffix. A bare word, such as `test` or `280`, may name a file by chance.
_LIKE_A_PATH = re.compile(r".*[/\\].*|.+\.[A-Za-z]\w*")
_OPTION = re.compile(r"([\w.-]+=)?(.*)", re.DOTALL)
_DEFAULT_FOLDER = "xshapley-work"


@dataclass(frozen=True)
class Command:
    """A model that runs a program. `xshapley.command` makes one."""

    arguments: tuple[str, ...]
    scales: tuple[Scale, ...]  # one for each placeholder
    origin: Path  # where relative paths start
    folder: Path | None = None
    stop_file: Path | None = None

    @property
    def factors(self) -> Names:
        return tuple(name for scale in self.scales for name in scale.names)

    @property
    def requires(self) -> dict[str, list[str]]:
        """Each step between settings requires the one before it."""
        return {name: needs for scale in self.scales for name, needs in scale.requires.items()}

    @property
    def settings(self) -> dict[str, list[str]]:
        """What each placeholder can become, in order."""
        return {s.column: [level[0] for level in s.levels] or ["0", "1"] for s in self.scales}

    def __call__(self, on: Iterable[str]) -> xr.Dataset:
        return self.run(on).read()

    def _located(self, argument: str) -> str:
        """The program runs in another folder, so a path that exists here is made absolute."""
        match = _OPTION.fullmatch(argument)
        assert match
        for option, path in [("", argument), match.groups("")]:
            relative = _LIKE_A_PATH.fullmatch(path) and not Path(path).is_absolute()
            # Unlike Path's, these keep a final slash, and take a text too long to be a name.
            absolute = os.path.join(self.origin, path.removeprefix("./"))  # noqa: PTH118
            if relative and os.path.exists(absolute):  # noqa: PTH110
                return option + absolute
        return argument

    def run(self, on: Iterable[str]) -> Attempt:
        row = as_row(self.factors, on)
        is_on = dict(zip(self.factors, row.tolist(), strict=True))
        values = {scale.column: scale.setting(is_on) for scale in self.scales}
        folder = new_folder(self.folder or self.origin / _DEFAULT_FOLDER, label(self.factors, row))
        values["output"] = str(folder / OUTPUT)

        def fill(match: re.Match[str]) -> str:
            return values[match[1]] if match[1] else match[0][0]

        arguments = [self._located(_PLACEHOLDER.sub(fill, text)) for text in self.arguments]
        return run_program(arguments, folder, self.stop_file)

    def factors_for(self, names: Names) -> Names:
        """The factors in that order, where a placeholder's name stands for all its steps."""
        steps = {scale.column: scale.names for scale in self.scales}
        factors = tuple(factor for name in names for factor in steps.get(name, [name]))
        if unused := [name for name in factors if name not in self.factors]:
            raise DesignError(
                f"the command has no placeholder for {listing(unused)}, which could then have no "
                f"effect. Put {{{unused[0]}}} where its setting belongs."
            )
        if unknown := [f"{{{name}}}" for name in steps if not set(steps[name]) <= set(factors)]:
            raise DesignError(
                f"the command has {listing(unknown)}, but the factors are "
                f"{listing(names, most=20)}. Add the factor; or write {{{{ and }}}} for braces."
            )
        return factors

    def stoppable(self, store: Store | None) -> Command:
        """For one call of `sample`: with a place for its folders, and a way to stop it."""
        default = store.work if store else self.origin / _DEFAULT_FOLDER
        folder = self.folder or default.absolute()
        return replace(self, folder=folder, stop_file=folder / f".stop-{uuid.uuid4().hex}")

    def check_store(self, store: Store) -> None:
        """Runs at other settings must not pass for this command's."""
        settings = self.settings
        known = store.provenance(Provenance(list(self.arguments), settings))
        if changed := [name for name in settings if known.settings.get(name) != settings[name]]:
            name = changed[0]
            raise DesignError(
                f"the runs in {store.path} were made with {name} at "
                f"{listing(known.settings.get(name, ()))}, not {listing(settings[name])}. "
                "Give those settings, or another folder as the store."
            )
        if tuple(known.arguments) != self.arguments:
            warn(
                f"the runs in {store.path} were made by another command, "
                f"`{shlex.join(known.arguments)}`, and are used as they are. If the model has "
                f"changed, use a new store; if not, delete {store.command_file}."
            )

    def attributes(self) -> dict[str, str]:
        """What a result records of it."""
        settings = json.dumps(self.settings, ensure_ascii=False)
        return {"shapley_command": shlex.join(self.arguments), "shapley_settings": settings}


def _split(line: str) -> list[str]:
    lexer = shlex.shlex(line.replace("\\\n", ""), posix=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    if sys.platform == "win32":
        lexer.escape = ""  # there a backslash divides a path
    try:
        arguments = list(lexer)
    except ValueError as error:
        raise ValueError(f"the command cannot be split into arguments: {error}.") from None
    unquoted = line.split()
    if syntax := [text for text in arguments if _SHELL_SYNTAX.fullmatch(text) and text in unquoted]:
        raise ValueError(
            f"the command holds `{syntax[0]}`, but no shell runs it. Put those steps in a script, "
            "and make that the command. What it prints goes to a log in any case."
        )
    return arguments


def _as_written(settings: Sequence[object]) -> Sequence[object]:
    """As text, so that a program that wants 280.0 does not get 280."""
    if not isinstance(settings, list | tuple):
        return settings
    return [_as_written(s) if isinstance(s, list | tuple) else str(s) for s in settings]


def command(
    template: str | Sequence[str | os.PathLike[str]],
    levels: Mapping[str, Sequence[object]] | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
) -> Command:
    """Make a model, for `sample` and `evaluate`, out of a program.

    Each run has a new folder as its working directory, where ``log.txt`` keeps what it prints. It
    has failed unless it writes its output and ends with the exit status 0.

    Parameters
    ----------
    template
        The command line, or a list of its arguments. ``{co2}`` stands for that factor's setting,
        and ``{output}`` for the NetCDF file to write. It is split into arguments once, and no
        shell sees it. The relative path of a file that exists, such as ``./run_model`` or
        ``input/ice.nc``, is taken from the present directory.
    levels
        A factor's settings, (off, on): ``{"co2": (280, 560)}``. By default, 0 and 1. Three
        or more become steps, as in `open_runs`.
    folder
        Where the runs' folders go. By default ``work`` in the store, or else ``xshapley-work``.

    Examples
    --------
    >>> model = command("./run_model --co2 {co2} --ice {ice} -o {output}", {"co2": (280, 560)})
    >>> model.settings
    {'co2': ['280', '560'], 'ice': ['0', '1']}
    """
    arguments = _split(template) if isinstance(template, str) else [str(a) for a in template]
    found = [name for text in arguments for name in _PLACEHOLDER.findall(text) if name]
    if "output" not in found:
        raise ValueError("the command must hold {output}, where the file to write is named.")
    names = [name for name in dict.fromkeys(found) if name != "output"]
    if not names:
        raise DesignError("the command must hold a placeholder for each factor, such as {co2}.")
    written = {name: _as_written(settings) for name, settings in (levels or {}).items()}
    parent = None if folder is None else Path(folder).expanduser().absolute()
    return Command(tuple(arguments), tuple(scales(names, written)), Path.cwd(), parent)
