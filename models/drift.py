"""Which surrogates need not answer on this snapshot.

A pass reads about 250 kB for each netting set, and most are far from any limit. So a live worker leaves a row with its
earlier figures, and widens their bounds by what the market's move since then can do. The row is served when that puts a
limit in doubt, and otherwise in its turn. Nothing is published from a row that is behind.
"""

import numba
import numpy as np

from xvamon.models.arrays import Flags, Floats, Ints
from xvamon.models.compiled import compiled
from xvamon.models.exposure.layout import Records
from xvamon.models.figures import Figures, Source
from xvamon.models.surrogates.bank import Bank
from xvamon.models.surrogates.packing import pointer
from xvamon.models.surrogates.serving import Sheet

TURN = 64
"""The fewest rows that are served in turn in a cycle. A book of no more is never left behind."""
OLDEST = 32
"""No row falls further behind than this many snapshots."""
_LARGEST_MOVE = 0.1
"""About 2.5 bp in rates. After a larger move the slopes at the anchor are no guide."""
_MARGIN = 1.5
_SURROGATE, _PENDING = int(Source.SURROGATE), int(Source.PENDING)


class Drift:
    def __init__(self) -> None:
        self._markets: Floats = np.zeros((OLDEST + 1, 0))
        """The parameters, by how many snapshots ago."""
        self._sizes: Floats = np.zeros(0)
        """By row: the size of move that its bounds already allow for."""

    def leave_behind(self, figures: Figures, bank: Bank, touched: Flags, weights: Floats, party: Ints) -> None:
        """Takes out of `touched` the rows that can wait. Call it on every snapshot, or else serve every row."""
        f, now = figures, bank.parameters.values
        if len(now) != self._markets.shape[1] or len(touched) != len(self._sizes):
            self._markets, self._sizes = np.full((OLDEST + 1, len(now)), np.nan), np.zeros(len(touched))
        self._markets = np.vstack([now, self._markets[:-1]])
        sheet = Sheet.of(figures)
        _widen(sheet, bank.entries, touched, f.unanchored, f.behind, self._sizes, self._markets, weights, party)

    def forget(self) -> None:
        """For a snapshot on which every row is served."""
        self._markets[:] = np.nan


def in_turn(figures: Figures, urgent: Flags) -> Flags:
    """The rows that are furthest behind, and as many urgent ones as a cycle can publish."""
    chosen = np.zeros(len(figures.behind), np.bool_)
    chosen[np.flatnonzero(urgent & (figures.behind > 0))[: TURN // 4]] = True
    chosen[np.argsort(-figures.behind, kind="stable")[: max(TURN, len(figures.rows) // (OLDEST - 2))]] = True
    return chosen & (figures.behind > 0)


@compiled
def _widen(
    sheet: Sheet,
    entries: Records,
    touched: Flags,
    unanchored: Flags,
    behind: Ints,
    sizes: Floats,
    markets: Floats,
    weights: Floats,
    party: Ints,
) -> None:
    """A surrogate's scales include what a move of size 1 does to first order, so scale × size bounds a small one."""
    for row in range(len(entries)):
        entry, age = entries[row], behind[row] + 1
        if not touched[row] or not entry["inputs"] or sheet.source[row] == _PENDING or unanchored[row] or age > OLDEST:
            continue
        inputs, total = numba.carray(pointer(entry["inputs"]), (5, entry["parameters"]), np.float64), 0.0
        for p in range(inputs.shape[1]):
            column = int(inputs[0, p])
            total += inputs[4, p] * (markets[0, column] - markets[age, column]) ** 4
        size, allowed = total**0.25, sizes[row] if behind[row] else 0.0
        if not size <= _LARGEST_MOVE:
            continue
        if size > allowed:
            scales = numba.carray(pointer(entry["scales"]), (2, entry["dates"]), np.float64)
            loss, further, cva_scale = weights[party[row]], _MARGIN * (size - allowed), 0.0
            for t in range(entry["dates"]):
                sheet.pfe_bound[row, t] += further * entry["pfe_scale"]
                cva_scale += loss[t] * scales[0, t]
            sheet.cva_bound[row] += further * cva_scale
            sheet.peak_bound[row] += further * entry["pfe_scale"]
        sizes[row], behind[row], sheet.source[row], touched[row] = max(size, allowed), age, _SURROGATE, False
