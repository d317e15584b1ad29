"""Numbers as a paper prints them."""

from __future__ import annotations

from math import floor, isfinite, isnan, log10

MISSING = "n/a"
# Outside these powers of ten, a number is written with an exponent, as the format "g" does.
_PLAIN_POWERS = range(-4, 6)
# An error below this share of its value is the arithmetic's own, and gives no digits to round to.
_NEGLIGIBLE = 1e-9


def rounded(value: float, error: float = 0) -> str:
    """Rounded to the error's first digit, or its second if the first is 1. Else to four digits.

    >>> rounded(1.3172, 0.024), rounded(1.3172, 0.0147), rounded(4.08531), rounded(-1234.5, 260)
    ('1.32 ± 0.02', '1.317 ± 0.015', '4.085', '-1200 ± 300')
    >>> rounded(1.3172e-6, 2.4e-8)
    '1.32e-06 ± 0.02e-06'
    """
    if isnan(value):
        return MISSING
    if not isfinite(value) or error <= _NEGLIGIBLE * abs(value):
        return f"{value:z.4g}"
    if not isfinite(error):
        return f"{value:z.4g} ± {MISSING if isnan(error) else error}"
    leading, _, power = f"{error:.1e}".partition("e")
    last_place = int(power) - 1 if leading.startswith("1") else int(power)
    # Rounded first, since 9.8 may become 10.
    exponent = floor(log10(round(max(abs(value), error), -last_place)))
    if exponent in _PLAIN_POWERS:
        exponent = 0
    decimals = exponent - last_place
    suffix = f"e{exponent:+03d}" if exponent else ""
    scaled = (round(number / 10.0**exponent, decimals) for number in (value, error))
    return " ± ".join(f"{number:z.{max(decimals, 0)}f}{suffix}" for number in scaled)
