"""Messages speak of Python's calls and keywords. On the command line, say commands and flags."""

from __future__ import annotations

import ast
import re
import shlex
from typing import Any

# Keywords whose flag has their name, and then the others.
_SAME = """absent baseline budget by calendar control dividends group interactions levels max_order
mesh method on_failure paired period permutations relative replicates requires residual season seed
split statistic store time tolerance total units"""
_FLAGS = {keyword: f"--{keyword.replace('_', '-')}" for keyword in _SAME.split()}
_FLAGS |= {"variables": "--var", "groups": "--group", "regions": "--region"}
# Each function that is a command too, and the keyword of its first argument.
_COMMANDS = {"attribute": "method", "estimate": "replicates", "dividends": "max_order"}
_PHRASES = {
    "preprocess=": "preprocess= in Python",
    "runs.shapley.area_mean()": "--region globe",
    ".shapley.area_mean()": "--region globe",
    ".shapley.merge()": "`xshapley estimate --group NAME=A,B`",
    ".shapley.missing()": "`xshapley check`",
    ".shapley.suggest(k)": "`xshapley suggest -k k`",
    "a smaller max_order": "a smaller --max-order",
    "max_order is": "--max-order is",
    "call `xshapley": "use `xshapley",
    "Call `xshapley": "Use `xshapley",
}

_BRACKETED = r"\((?:[^()]|\([^()]*\))*\)"
_LITERAL = (
    rf"""(?:"[^"]*"|'[^']*'|True|False|-?\d+(?:\.\d+)?|{_BRACKETED}|\[[^\[\]]*\]|\{{[^{{}}]*\}})"""
)
# Not within a path or a name, such as runs/time=1.nc.
_KEYWORD = rf"(?<![^\s(`])({'|'.join(_FLAGS)})=({_LITERAL})?(?=$|[\s,;:)`]|\.(?!\w))"
# A call that is no command, such as .isel(time=0), is matched only to be passed over.
_KEYWORD_OUTSIDE_CALLS = re.compile(rf"\w{_BRACKETED}|{_KEYWORD}")
_CALL = re.compile(
    rf"`?(?<![\w.])(?:\w*\.shapley\.|xshapley\.)?({'|'.join(_COMMANDS)})({_BRACKETED})`?"
)


def _typed(value: Any, separator: str = ",") -> str:
    if isinstance(value, list | tuple):
        return separator.join(_typed(item, "|") for item in value)
    return "..." if value is Ellipsis else str(value)


def _flag(keyword: str, value: Any) -> str:
    flag = _FLAGS[keyword]
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    if isinstance(value, dict):
        texts = [f"{name}={_typed(item)}" for name, item in value.items()]
    else:
        texts = [_typed(value, ":" if keyword in ("period", "baseline") else ",")]
    return " ".join(f"{flag} {shlex.quote(text)}" for text in texts)


def _keyword_as_flag(match: re.Match[str]) -> str:
    keyword, literal = match.groups()
    if keyword is None:
        return match[0]
    if literal is None:
        return _FLAGS[keyword]
    try:
        return _flag(keyword, ast.literal_eval(literal))
    except (SyntaxError, ValueError, TypeError):
        return f"{_FLAGS[keyword]} {literal}"


def _call_as_command(match: re.Match[str]) -> str:
    command, arguments = match.groups()
    try:
        call: Any = ast.parse(f"{command}{arguments}", mode="eval").body
        given = [(_COMMANDS[command], argument) for argument in call.args]
        given += [(keyword.arg, keyword.value) for keyword in call.keywords]
        flags = [_flag(keyword, ast.literal_eval(value)) for keyword, value in given]
    except (SyntaxError, ValueError, TypeError, KeyError):
        return match[0]
    return f"`{' '.join(['xshapley', command, *flags])}`"


def in_flags(message: str) -> str:
    """
    >>> in_flags('Call .shapley.attribute("sequential", total=True), or give period=(1995, 2014).')
    'Use `xshapley attribute --method sequential --total`, or give --period 1995:2014.'
    """
    message = _CALL.sub(_call_as_command, message)
    message = _KEYWORD_OUTSIDE_CALLS.sub(_keyword_as_flag, message)
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return message
