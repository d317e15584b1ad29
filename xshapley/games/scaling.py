"""The two steps that are no weights, each taken in every cell: scaled residuals, and percent."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xshapley.games.coalitions import Floats

# A sum of a few rounded terms is this many times the type's precision from zero, at most.
_ROUNDING = 4


@dataclass(frozen=True)
class ScaledResidual:
    """Share what the Banzhaf values leave of the total by their absolute size (Lunt et al. 2021).

    It takes the `n` Banzhaf values and then the total. Any further rows pass through.
    """

    n: int

    def __call__(self, rows: Floats) -> Floats:
        banzhaf, left_over, shares, _ = self._terms(rows)
        values = banzhaf + left_over * shares
        return np.concatenate([values, rows[self.n + 1 :]], dtype=rows.dtype)

    def gradient(self, rows: Floats) -> Floats:
        """From (rows, cells), each answer's derivative by each row: (cells, answers, rows)."""
        banzhaf, left_over, shares, size = self._terms(rows)
        n, identity = self.n, np.eye(self.n)
        by_size = 1 + left_over / size * np.sign(banzhaf)
        gradient = np.zeros((rows.shape[1], len(rows) - 1, len(rows)))
        gradient[:, :n, :n] = (identity - shares.T[:, :, None]) * by_size.T[:, None, :]
        gradient[:, :n, n] = shares.T
        gradient[:, n:, n + 1 :] = np.eye(len(rows) - n - 1)
        return gradient

    def _terms(self, rows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        banzhaf, total = rows[: self.n].astype(float), rows[self.n]
        size = np.abs(banzhaf).sum(0)
        # Values that cancel leave rounding errors, which must not decide who gets the residual.
        nothing = size <= _ROUNDING * np.finfo(rows.dtype).eps * np.abs(total)
        size = np.where(nothing, np.inf, size)
        shares = np.where(nothing, 1 / self.n, np.abs(banzhaf) / size)
        return banzhaf, total - banzhaf.sum(0), shares, size


def percent_per_unit(baseline: Floats, changes: Floats, margin: Floats | float = 0.0) -> Floats:
    """100 / baseline in each cell. It is missing where the baseline cannot be told from zero.

    That is so within `margin` of zero, and where it is only a rounding error of the `changes`.
    """
    rounding = _ROUNDING * np.finfo(changes.dtype).eps * np.fmax.reduce(np.abs(changes), axis=0)
    usable = np.isfinite(baseline) & (np.abs(baseline) > np.fmax(margin, rounding))
    return 100 / np.where(usable, baseline, np.nan).astype(float)
