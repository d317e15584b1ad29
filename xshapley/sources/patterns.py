"""Find files by a pattern in which `{name}` is a factor's setting and `*` is anything."""

from __future__ import annotations

import glob
import re
from collections.abc import Mapping
from pathlib import Path

from xshapley.games.errors import DesignError

_PIECE = re.compile(r"\{(?P<field>[^{}]+)\}|(?P<wild>\*\*/|\*|\?|\[[^\]/]+\])|(?P<text>.)", re.S)
_WILD = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}


def has_fields(pattern: str) -> bool:
    return any(piece["field"] for piece in _PIECE.finditer(pattern))


def filled(pattern: str, texts: Mapping[str | None, str | None]) -> str:
    """The pattern with these texts in place of their fields."""
    for field, text in texts.items():
        if field and text:
            pattern = pattern.replace(f"{{{field}}}", text)
    return pattern


def _rooted(pattern: Path) -> tuple[Path, str]:
    """The deepest folder that exists, whose own name is no pattern; and the rest."""
    pattern = pattern.expanduser()
    root = next(parent for parent in pattern.parents if parent.is_dir())
    return root, pattern.relative_to(root).as_posix()


def _search(root: Path, wildcards: str) -> list[str]:
    found = glob.glob(wildcards, root_dir=root, recursive=True)  # noqa: PTH207 (skips hidden files)
    return sorted(Path(name).as_posix() for name in found)


def expand(pattern: Path) -> list[Path]:
    """The files that a glob matches. If there are none, the glob itself, for an error to name."""
    if pattern.expanduser().exists():
        return [pattern.expanduser()]
    root, rest = _rooted(pattern)
    return [root / name for name in _search(root, rest)] or [pattern]


def _matches(pattern: str) -> tuple[list[str], dict[Path, dict[str, str]]]:
    root, rest = _rooted(Path(pattern))
    fields: list[str] = []
    wildcards = expression = ""
    for piece in _PIECE.finditer(rest):
        field, wild = piece["field"], piece["wild"]
        if field:
            wildcards += "" if wildcards.endswith("*") else "*"
            if field in fields:
                expression += f"(?P=f{fields.index(field)})"
            else:
                expression += f"(?P<f{len(fields)}>[^/]+?)"
                fields.append(field)
        elif wild:
            wildcards += "" if wild == "*" and wildcards.endswith("*") else wild
            expression += _WILD.get(wild) or wild.replace("[!", "[^")
        else:
            wildcards += glob.escape(piece["text"])
            expression += re.escape(piece["text"])
    matches = {name: re.fullmatch(expression, name) for name in _search(root, wildcards)}
    files = {root / k: dict(zip(fields, m.groups(), strict=True)) for k, m in matches.items() if m}
    return fields, files


def matches_any(pattern: str) -> bool:
    return bool(_matches(pattern)[1])


def match(pattern: str) -> tuple[list[str], dict[Path, dict[str, str]]]:
    """The names of the pattern's fields, and their text in each file that matches."""
    fields, files = _matches(pattern)
    if not files:
        raise DesignError(
            f"no file matches {pattern}. Check the folder, and the pattern's spelling."
        )
    return fields, files
