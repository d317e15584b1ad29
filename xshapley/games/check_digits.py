"""Check digits, which show whether arithmetic has been done on a result.

`result * 86400` multiplies the degrees of freedom too, and `a - b` subtracts errors. Neither leaves
a trace in the attributes, and both spoil a test of significance. So the last bits of each degree
of freedom hold two digits: one of the ratio of value to error, and one of all its other bits.
Selecting, joining and storing keep them. They change the number by less than 1e-5 of itself.
"""

from __future__ import annotations

import numpy as np

from xshapley.games.coalitions import Bools, Floats, Ints

# The bits in one digit, by the bytes in a number.
_DIGIT_BITS = {4: 3, 8: 8}
# The ratio is read in steps of 1%, so that converting both value and error seldom crosses one.
_STEPS_PER_DOUBLING = 64
# The share of ratios that may cross a step by rounding, or be edited by hand, without a warning.
_ODD_CELLS = 1 / 8
# Fibonacci hashing (Knuth, volume 3, section 6.4): 2^64 over the golden ratio.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def _digit(numbers: Ints, bits: int) -> Ints:
    """A hash. One multiplication alone would give twice a number nearly the same digit."""
    with np.errstate(over="ignore"):
        mixed = numbers.astype(np.uint64) * _MULTIPLIER
        mixed = (mixed ^ mixed >> np.uint64(32)) * _MULTIPLIER
    return mixed >> np.uint64(64 - bits)


def _ratio_step(value: Floats, stderr: Floats) -> tuple[Ints, Bools]:
    """The size of value / stderr as a whole number, and where it has one."""
    with np.errstate(all="ignore"):
        step = np.rint(np.log2(np.abs(value / stderr)) * _STEPS_PER_DOUBLING)
    known = np.isfinite(step)
    return np.where(known, step, 0).astype(np.int64), known


def _parts(dof: Floats) -> tuple[Ints, Ints, Ints, int]:
    """The leading bits, the digit of the ratio, the digit of all before it, and a digit's bits."""
    bits = _DIGIT_BITS[dof.itemsize]
    raw = dof.view(f"u{dof.itemsize}")
    return raw >> 2 * bits, (raw >> bits) % 2**bits, raw % 2**bits, bits


def with_check_digits(value: Floats, stderr: Floats, dof: Floats) -> Floats:
    """The degrees of freedom, with check digits in those that are finite."""
    leading, _, _, bits = _parts(np.asarray(dof))
    step, _ = _ratio_step(value, stderr)
    body = leading << bits | _digit(step, bits)
    raw = body << bits | _digit(body, bits)
    return np.where(np.isfinite(dof), raw.astype(leading.dtype).view(dof.dtype), dof)


def dof_changed(dof: Floats) -> bool:
    """Whether any of these degrees of freedom no longer fits its check digit."""
    leading, of_ratio, own, bits = _parts(np.asarray(dof))
    return bool((np.isfinite(dof) & (own != _digit(leading << bits | of_ratio, bits))).any())


def ratio_changed(value: Floats, stderr: Floats, dof: Floats) -> bool:
    """Whether values were changed without their errors, or the reverse, in more than odd cells."""
    _, of_ratio, _, bits = _parts(np.asarray(dof))
    step, known = _ratio_step(value, stderr)
    known = known & np.isfinite(dof)
    changed = known & (of_ratio != _digit(step, bits))
    return bool(changed.sum() > _ODD_CELLS * known.sum())
