"""Where one colour ends and the next begins: round numbers, centred on zero."""

from __future__ import annotations

import math

import numpy as np

from xshapley.games.coalitions import Bools, Floats
from xshapley.plot.options import Levels

# The IPCC's colour tables stop at 21 colours: more cannot be told apart in print.
_MOST_STEPS = 10
# The scale leaves out the largest 2% of a panel, so that a few cells do not wash out the rest.
_SHARE_WITHIN = 0.98
# Of a total it leaves out more, or the factors that add up to it would have two colours each.
_SHARE_OF_TOTAL = 0.9
# Rather than take steps twice as coarse, let the values run this far past the scale.
_OVERRUN = 1.1
_ROUND = (1, 2, 5)
# On a side of zero, where arrows lie on top and the colours must stay pale.
_MOST_WIDENING_STEPS = 5


def robust_size(values: Floats, share: float = _SHARE_WITHIN, areas: Floats | None = None) -> float:
    """The size that this share of the area lies within; 0 if all is zero or missing."""
    known = np.isfinite(values)
    sizes = np.abs(values[known])
    if not sizes.size:
        return 0.0
    order = np.argsort(sizes)
    covered = np.cumsum(np.ones(sizes.size) if areas is None else areas[known][order])
    return float(sizes[order[np.searchsorted(covered, share * covered[-1])]] or sizes.max())


def limit_for(panels: Floats, areas: Floats | None, are_totals: Bools) -> float:
    """How far from zero one scale for these panels should reach."""
    shares = np.where(are_totals & ~are_totals.all(), _SHARE_OF_TOTAL, _SHARE_WITHIN)
    return max(robust_size(*pair, areas) for pair in zip(panels, shares, strict=True))


def _round_numbers(low: float, high: float) -> Floats:
    """1, 2 and 5 times the powers of ten, from below `low` to above `high`."""
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 1)
    return np.array([float(f"{digit}e{power}") for power in powers for digit in _ROUND])


def round_up(size: float) -> float:
    numbers = _round_numbers(size, size)
    return float(numbers[numbers >= size * (1 - 1e-9)][0])


def round_down(size: float) -> float:
    numbers = _round_numbers(size, size)
    return float(numbers[numbers <= size * (1 + 1e-9)][-1])


def _multiples(step: float, counts: Floats) -> Floats:
    """Free of floating point's dust: 0.3, not 0.30000000000000004."""
    return np.array([float(f"{step * count:.12g}") for count in counts])


def _between(low: float, high: float) -> Floats:
    """Both ends, and the round numbers that are well inside them."""
    step = round_up((high - low) / (2 * _MOST_STEPS))
    inner = _multiples(step, np.arange(math.ceil(low / step), math.floor(high / step) + 1))
    clear = np.minimum(inner - low, high - inner) > step / 4
    keeps_sign = (inner == 0) & (low < 0 < high)
    return np.r_[low, inner[clear | keeps_sign], high]


def _ends(limit: float, low: float | None, high: float | None) -> tuple[float, float]:
    """A lone end is mirrored in zero if that makes a range; else the values give the other."""
    if low is not None and high is not None:
        return low, high
    if high is not None:
        return (-high, high) if high > 0 else (min(-limit, 2 * high), high)
    if low is not None:
        return (low, -low) if low < 0 else (low, max(limit, 2 * low))
    return -limit, limit


def boundaries(
    limit: float,
    levels: Levels | None = None,
    low: float | None = None,
    high: float | None = None,
) -> Floats:
    """The boundaries for values within `limit` of zero, given any of `levels`, `vmin` and `vmax`.

    >>> boundaries(2.4).tolist()
    [-2.5, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 2.5]
    """
    if levels is not None and np.ndim(levels):
        given = np.asarray(levels, float)
        low = given[0] if low is None else low
        high = given[-1] if high is None else high
        if low >= high:
            raise ValueError("vmin and vmax leave none of the levels.")
        return np.r_[low, given[(given > low) & (given < high)], high]
    limit = limit or 1.0
    if isinstance(levels, int | np.integer) and low is None and high is None:
        steps = (levels - 1) / 2
        return _multiples(round_up(limit / steps), np.arange(levels) - steps)
    step = round_up(limit / (_MOST_STEPS * _OVERRUN))
    count = min(math.ceil(limit / step - 1e-9), _MOST_STEPS)
    low, high = _ends(float(f"{step * count:.12g}"), low, high)
    if isinstance(levels, int | np.integer):
        return np.linspace(low, high, levels)
    return _between(low, high)


def widening(smallest: float, largest: float) -> Floats:
    """Boundaries at 1, 2, 5, 10 and so on, either side of one pale step that spans zero."""
    numbers = _round_numbers(smallest, largest)
    side = numbers[(numbers >= round_down(smallest)) & (numbers <= round_down(largest))]
    if len(side) > _MOST_WIDENING_STEPS + 1:
        side = 10.0 ** np.unique(np.round(np.log10(side)))[-_MOST_WIDENING_STEPS:]
    return np.r_[-side[::-1], side]


def thinned(bounds: Floats, stride: int) -> Bools:
    """Which boundaries to label: at least `stride` apart, and alike on both sides of zero.

    >>> bounds = boundaries(0.4)
    >>> bounds[thinned(bounds, 3)].tolist()
    [-0.4, -0.2, 0.0, 0.2, 0.4]
    """
    step = np.median(np.diff(bounds))
    spans = step * np.arange(stride, 3 * stride)
    round_spans = [span for span in spans if np.isclose(span, round_up(span), atol=0)]
    if stride > 1 and round_spans:
        stride = round(round_spans[0] / step)
    from_zero = np.cumsum(bounds > 0) + np.cumsum(bounds[::-1] < 0)[::-1]
    return np.asarray(from_zero % stride == 0)
