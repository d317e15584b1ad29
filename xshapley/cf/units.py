"""Compare and convert units, by UDUNITS. Here is only what modellers write and it cannot read."""

from __future__ import annotations

import re
import unicodedata
from functools import cache
from math import isclose
from typing import Any

Conversion = tuple[float, float]  # (scale, offset)
UNCHANGED: Conversion = (1.0, 0.0)
WATER_DENSITY = "1000 kg m-3"

# Each customary spelling as a regular expression, and what it means. Applied in this order.
_CUSTOMARY = {
    r"^(?i:|-|~|none|unitless|dimensionless|fraction|frac|\(?0 ?(-|to|\.\.) ?1\)?)$": "1",
    r"(?i:°\s?C|\bdeg(rees?)?[ _.]?(C|Celsius|centigrade)\b)|^C$": "degC",
    r"(?i:°\s?K|\bdeg(rees?)?[ _.]?(K|Kelvin)\b)": "K",
    r"(?i:°\s?F|\bdeg(rees?)?[ _.]?(F|Fahrenheit)\b)": "degF",
    r"(?i:\b(psu|pss(-?78)?)\b)": "1e-3",
    r"(?i:\b(mb|hpa)\b)": "hPa",  # to UDUNITS, mb is a millibarn
    r"\b(pa|PA)\b": "Pa",
    r"\bSv\b": "sverdrup",  # to UDUNITS, a sievert
    r"\bgpm\b": "m",
    r"\b(m|mm) ?(H2O|of water( equivalent)?)\b": r"\1",  # to UDUNITS, mmH2O is a pressure
    r"^k$": "K",
    r"\bK[gG]\b": "kg",
    r"\bM(?=[-/^*\d ]|$)": "m",
    r"(?<=[/ ])S\b": "s",  # to UDUNITS, a siemens
    r"\bdeg\b": "degree",
    r"(?i:\bmon\b)": "month",
    r"\b(W|J|N|kg|g)(m-[23])": r"\1 \2",
    r"\b(mm|kg|K|Pa)(s|day|d|yr)-1": r"\1 \2-1",
    r"(?<=[A-Za-z]-\d)(?=[A-Za-z])": " ",
    r"\^[({]([+-]?\d+)[)}]": r"^\1",
    r"\s*/\s*": "/",
}
_WORD = re.compile(r"(?<![\d.])[^\W\d]+")
# Words that UDUNITS lacks, as in `gC m-2`, are stood in for by units that no climate model has.
_STAND_INS = ("candela", "ampere")
_TEMPERATURE = re.compile(r"(?<![A-Za-z])(K|deg[CF]|(?i:kelvins?|celsius|fahrenheit))(?![A-Za-z])")


@cache
def _spelled_out(units: str) -> str:
    # NFKC writes superscripts as plain digits, but makes a Greek letter of the sign for micro.
    text = unicodedata.normalize("NFKC", units).strip()
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{GREEK SMALL LETTER MU}", "u")
    for spelling, meaning in _CUSTOMARY.items():
        text = re.sub(spelling, meaning, text)
    return text


@cache
def _unit(text: str) -> Any:
    try:
        import cf_units
    except ImportError as error:
        raise ImportError(
            f"the units {text!r} can be compared or converted only with cf-units. Install it, "
            "from conda-forge if pip has no wheel for this machine."
        ) from error

    try:
        with cf_units.suppress_errors():
            unit = cf_units.Unit(text)
    except ValueError:
        return None
    return None if unit.is_unknown() or unit.is_no_unit() or unit.is_time_reference() else unit


def _units(*texts: str) -> list[Any]:
    units = [_unit(text) for text in texts]
    if all(unit is not None for unit in units):
        return units
    words = dict.fromkeys(word for text in texts for word in _WORD.findall(text))
    unknown = [word for word in words if word.lower() != "per" and _unit(word) is None]
    stand_ins = dict(zip(unknown, _STAND_INS, strict=False))
    return [_unit(_WORD.sub(lambda word: stand_ins.get(word[0], word[0]), text)) for text in texts]


@cache
def _conversion(source: str, target: str) -> Conversion | None:
    if source == target:
        return UNCHANGED
    first, second = _units(source, target)
    if first is None or second is None or not first.is_convertible(second):
        return None
    offset, one, two = (float(first.convert(value, second)) for value in (0.0, 1.0, 2.0))
    # UDUNITS also converts a unit to its reciprocal, and to logarithms.
    if not isclose(two - one, one - offset, rel_tol=1e-6):
        return None
    scale = float(f"{one - offset:.12g}")
    return UNCHANGED if isclose(scale, 1) and abs(offset) < 1e-9 else (scale, offset)


def _text(units: object) -> str:
    return _spelled_out("" if units is None else str(units))


def conversion(source: object, target: object) -> Conversion | None:
    """The scale and offset that take values from one unit to the other, if any do.

    >>> conversion("degrees C", "K"), conversion("mb", "Pa"), conversion("m", "K")
    ((1.0, 273.15), (100.0, 0.0), None)
    """
    return _conversion(_text(source), _text(target))


def water_conversion(source: object, target: object) -> Conversion | None:
    """From a mass of water per area to its depth, or back.

    >>> water_conversion("kg m-2 s-1", "mm/day")
    (86400.0, 0.0)
    """
    mass, depth = _text(source), _text(target)
    to_depth = _conversion(mass, f"({depth}) ({WATER_DENSITY})")
    return to_depth or _conversion(f"({mass}) ({WATER_DENSITY})", depth)


def same_unit(first: object, second: object) -> bool:
    """Whether both name one unit. An absent unit is the same only as that of a pure number.

    >>> same_unit("kg/m^2/s", "kg m-2 s-1"), same_unit("K", "degC"), same_unit("ms-1", "m s-1")
    (True, False, False)
    """
    return conversion(first, second) == UNCHANGED


def is_pure_number(units: object) -> bool:
    return conversion(units, "1") is not None


def is_temperature(units: object) -> bool:
    """Whether the units hold a temperature, as `K` and `W m-2 K-1` do."""
    return _TEMPERATURE.search(_text(units)) is not None


def has_arbitrary_zero(units: object) -> bool:
    """Whether they are a scale of temperature, such as Celsius, on which ratios mean nothing."""
    to_kelvin = conversion(units, "K") if is_temperature(units) else None
    return to_kelvin is not None and to_kelvin[1] != 0
