"""Text for figures: typeset units and numbers, and lines broken to a measured width."""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from xshapley.games.coalitions import Floats

# Unicode, since mathtext would shrink exponents below the size that journals allow.
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+")
_MINUS = "\N{MINUS SIGN}"
_SYMBOLS = {
    r"(?i)\bdeg(rees?)?[_ ]?(c|celsius)\b|\bcelsius\b": "°C",
    r"(?i)\bdeg(rees?)?[_ ]?(k|kelvin)\b|\bkelvins?\b": "K",
    r"(?i)\bdeg(rees?)?[_ ]?f\b": "°F",
    r"(?i)\bdeg(rees?)?_?n(orth)?\b": "°N",
    r"(?i)\bdeg(rees?)?_?e(ast)?\b": "°E",
    r"\bpercent\b": "%",
    r"^1$": "",
}
# A bare digit is a power only after a unit's symbol: m2, but not CO2.
_POWER = re.compile(r"(?:\*\*|\^)\{?([-+]?\d+)\}?|(?<=[A-Za-z])(-\d)\b|(?<=[msKW])(\d)\b")
_TEN_TO_THE = re.compile(r"\b1(?:\.0*)?e([-+]?\d+)")
# A word ends after a space, or after what joins the words of a name. Mathtext stays whole.
_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|[^ _+])+[ _+]*|[ _+]+")
# Type that is fitted to a screen's pixels is up to this much wider than its outlines.
_HINTING = 1.06
# Lines of even length may be this much longer than their mean, to end on whole words.
_SLACK = 1.25
# Numbers from 0.01 to 9999 read well as they are.
_PLAIN_POWERS = range(-2, 4)
# So the largest of several numbers has three figures, and what is negligible beside it has fewer.
_MOST_DECIMALS = 4


def literal(text: object) -> str:
    """A name from the data, in which a dollar sign starts no mathtext."""
    return str(text).replace("$", r"\$")


def _raised(exponent: int | str) -> str:
    return str(int(exponent)).translate(_SUPERSCRIPTS)


def typeset(units: str, power: int = 0) -> str:
    """Units as a journal prints them, times a power of ten.

    >>> typeset("kg m-2 s**-1", -5)
    '10⁻⁵ kg m⁻² s⁻¹'
    """
    text = units.strip()
    for pattern, symbol in _SYMBOLS.items():
        text = re.sub(pattern, symbol, text)
    text = _TEN_TO_THE.sub(lambda match: f"10{_raised(match[1])}", text)
    text = _POWER.sub(lambda match: _raised(match[match.lastindex or 0]), text)
    if power:
        text = f"10{_raised(power)} {text}"
    return literal(text.strip())


def with_units(text: str, units: str, power: int = 0) -> str:
    """An axis's label. Spaces within the units do not break."""
    shown = typeset(units, power).replace(" ", "\N{NO-BREAK SPACE}")
    return f"{text} ({shown})" if shown else text


def amount(digits: str, units: str, power: int = 0) -> str:
    """A number, in units of a power of ten, followed by its units."""
    joint = "\N{MULTIPLICATION SIGN}" if power else " "
    return f"{digits}{joint}{typeset(units, power)}".strip()


def common_power(largest: float) -> int:
    """The power of ten to take out of an axis's numbers and put in its label."""
    if not 0 < largest < math.inf:
        return 0
    power = math.floor(math.log10(largest))
    return 0 if power in _PLAIN_POWERS else power


def number(value: float, power: int = 0) -> str:
    """A tick's label, in units of a power of ten."""
    return f"{value / 10.0**power + 0.0:g}".replace("-", _MINUS)


def fixed(value: float, decimals: int, sign: str = "") -> str:
    if not math.isfinite(value):
        return "n/a"
    if round(value, decimals) == 0:
        value, sign = 0, ""
    return f"{value:{sign}.{decimals}f}".replace("-", _MINUS)


def signed(value: float, power: int = 0) -> str:
    """A change to three figures, in units of a power of ten.

    >>> signed(2.0), signed(1234.5), signed(1.5e-5, -5), signed(2e-7)
    ('+2.00', '+1230', '+1.50', '0.0000')
    """
    if not math.isfinite(value):
        return "n/a"
    rounded = float(f"{value / 10.0**power:.3g}")
    if rounded == 0:
        return "0"
    decimals = 2 - math.floor(math.log10(abs(rounded)))
    return fixed(rounded, min(max(decimals, 0), _MOST_DECIMALS), "+")


def signed_alike(values: Floats, half_widths: Floats, power: int = 0) -> list[str]:
    """All to the second figure of the widest interval; with none, each to three figures.

    >>> signed_alike(np.array([11.437, 0.5444]), np.array([0.93, 0.15]))
    ['+11.44', '+0.54']
    """
    decimals = decimals_for(values, half_widths, power)
    if decimals is None:
        return [signed(value, power) for value in values]
    return [fixed(value / 10.0**power, decimals, "+") for value in values]


def decimals_for(values: Floats, half_widths: Floats, power: int) -> int | None:
    """None if there is no interval, or none that shows in the values' first four figures."""
    widest = half_widths[np.isfinite(half_widths)].max(initial=0)
    if widest <= 1e-3 * np.abs(values[np.isfinite(values)]).max(initial=0):
        return None
    return max(0, 1 + power - math.floor(math.log10(widest)))


def latitude(degrees: float) -> str:
    side = "N" if degrees > 0 else "S"
    return f"{abs(degrees):g}°{side}" if degrees else "0°"


def longitude(degrees: float) -> str:
    east = round((degrees + 180) % 360 - 180, 6)
    side = "E" if east > 0 else "W"
    return f"{abs(east):g}°{side}" if east % 180 else f"{abs(east):g}°"


@lru_cache(maxsize=4096)
def _line_width(line: str, font: FontProperties) -> float:
    plain = re.sub(r"(?<!\\)\$|\\[A-Za-z]*", "", line)
    return _HINTING * text_to_path.get_text_width_height_descent(plain, font, ismath=False)[0]


def _font(role: Any) -> FontProperties:
    return FontProperties(size=matplotlib.rcParams[role])


def width(text: str, role: str = "font.size") -> float:
    """In points, at the size that the matplotlib setting `role` gives."""
    font = _font(role)
    return max(_line_width(line, font) for line in text.split("\n"))


def line_height(role: str = "font.size") -> float:
    return 1.2 * _font(role).get_size_in_points()


def _pieces(word: str, room: float, role: str) -> list[str]:
    """The word; or if it is wider than a line, its parts between hyphens, or else its halves."""
    if len(word) < 2 or "$" in word or width(word.rstrip(), role) <= room:
        return [word]
    half = word.find("-", 1, -2) + 1 or len(word) // 2
    return _pieces(word[:half], room, role) + _pieces(word[half:], room, role)


def _filled(words: list[str], room: float, role: str) -> list[str]:
    lines = [""]
    for word in words:
        if lines[-1] and width((lines[-1] + word).rstrip(), role) > room:
            lines.append("")
        lines[-1] += word
    return lines


def wrapped(text: str, room: float, role: str = "font.size") -> str:
    """On as many lines as it takes to be at most `room` points wide, with no word left alone."""
    if width(text, role) <= room:
        return text
    lines = []
    for paragraph in text.split("\n"):
        words = [piece for word in _WORD.findall(paragraph) for piece in _pieces(word, room, role)]
        full = _filled(words, room, role)
        even = _filled(words, min(room, _SLACK * width(paragraph, role) / len(full)), role)
        lines += even if len(even) == len(full) else full
    return "\n".join(line.rstrip() for line in lines)
