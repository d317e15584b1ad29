"""Tell two spellings of one unit from two units. Nothing is converted."""

from __future__ import annotations

import re
from collections import Counter
from functools import cache

_SPELLINGS = {
    "K": "kelvin kelvins degk deg_k degreek degree_k degreesk degrees_k degree_kelvin "
    "degrees_kelvin °k",
    "degC": "celsius degc deg_c degreec degree_c degreesc degrees_c degree_celsius "
    "degrees_celsius °c ℃",
    "m": "meter meters metre metres",
    "cm": "centimeter centimeters centimetre centimetres",
    "mm": "millimeter millimeters millimetre millimetres",
    "km": "kilometer kilometers kilometre kilometres",
    "s": "sec secs second seconds",
    "h": "hr hour hours",
    "d": "day days",
    "yr": "year years",
    "month": "months",
    "kg": "kilogram kilograms",
    "g": "gram grams",
    "mol": "mole moles",
    "W": "watt watts",
    "J": "joule joules",
    "N": "newton newtons",
    "Pa": "pa pascal pascals",
    "hPa": "hpa hectopascal hectopascals mb mbar millibar millibars",
    "%": "percent",
    "degree": "degrees deg",
    "1": "dimensionless unitless fraction none",
}
_SYMBOLS = {word: symbol for symbol, words in _SPELLINGS.items() for word in words.split()}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>\d+\.?\d*(?:e[+-]?\d+)?)|(?P<word>(?:[^\W\d]|[%°℃])+)|(?P<mark>[*./()·]))"
    r"(?:(?:\^|\*\*)?(?P<power>(?<![*./(·])[+-]?\d+|(?<=\*\*)[+-]?\d+))?"
)
_RAISED = str.maketrans("⁻¹²³⁴", "-1234")


@cache
def _parse(text: str) -> frozenset[tuple[str, int]] | str:
    """The power of each symbol; or the text itself, if it is not a product of powers."""
    plain = re.sub(r"(?i)\b(deg(?:rees?)?) +(?=[CK])", r"\1_", text.translate(_RAISED)).strip()
    plain = re.sub(r"\^[({]([+-]?\d+)[)}]", r"^\1", plain).replace(" per ", "/")
    groups: list[tuple[Counter[str], int]] = [(Counter(), 1)]
    sign, position = 1, 0
    while position < len(plain):
        if not (token := _TOKEN.match(plain, position)):
            return text
        position, power = token.end(), int(token["power"] or 1)
        if token["mark"] == "(":
            groups.append((Counter(), sign))
        elif token["mark"] == ")" and len(groups) > 1:
            inner, outer = groups.pop()
            groups[-1][0].update({key: n * outer * power for key, n in inner.items()})
        elif word := token["word"] or token["number"]:
            symbol = f"{float(word):g}" if token["number"] else _SYMBOLS.get(word.lower(), word)
            groups[-1][0][symbol] += sign * power
        sign = -1 if token["mark"] == "/" else 1
    powers = groups[0][0].items()
    return text if len(groups) > 1 else frozenset((k, n) for k, n in powers if n and k != "1")


def same_unit(first: object, second: object) -> bool:
    """Whether both name one unit. An absent unit is the same only as no unit.

    >>> same_unit("kg/m^2/s", "kg m-2 s-1"), same_unit("K", "degC"), same_unit("ms-1", "m s-1")
    (True, False, False)
    """
    return _parse(str(first or "")) == _parse(str(second or ""))
