"""Which netting sets the reference engine values next."""

from collections.abc import Callable, Iterator

import numpy as np

from xvamon.models.arrays import Flags, Floats
from xvamon.models.figures import Source
from xvamon.models.limits.watch import CROSSED, LimitWatch
from xvamon.models.valuer import Valuer

TRADED = -1.0
"""The urgency of a row with a new trade: after a crossed threshold, and before any margin."""
FAIR_TURN = 4
"""Every so many turns at the reference engine, one goes to the row that has waited longest."""
BACKLOG = 32
"""With more rows than this waiting, a live monitor values them all before it anchors any."""
VALUED_TOGETHER, ANCHORED_TOGETHER = 32, 8
"""Rows of a backlog that go to the engine's threads at once, whatever the budget. A cycle's other work grows with the
book, so these do too: by each 1,000 rows, up to fourfold."""


class Triage:
    """Every array is by row of the figures."""

    def __init__(self, valuer: Valuer, watch: LimitWatch) -> None:
        self.names: dict[int, str] = {}
        self.valued = np.zeros(0, np.bool_)
        self.traded = np.zeros(0, np.bool_)
        self._valuer, self._watch = valuer, watch
        self._waited = np.zeros(0, np.int64)
        self._unconfirmed = np.zeros(0, np.bool_)
        self._turn = 0

    def arrange(self, valued: set[str]) -> None:
        figures, before = self._valuer.figures, self.names
        self.names = {figures.rows[name]: name for name in valued}
        self.valued = np.zeros(len(figures.source), np.bool_)
        self.valued[list(self.names)] = True
        extra = 0, len(self.valued) - len(self.traded)
        self.traded, self._waited = np.pad(self.traded, extra), np.pad(self._waited, extra)
        self._unconfirmed = np.pad(self._unconfirmed, extra)
        gone = [row for row, name in before.items() if self.names.get(row) != name]
        self.traded[gone] = self._waited[gone] = 0

    @property
    def waiting(self) -> bool:
        return bool(self._waited.any() or self._unanswered().any())

    def run(self, time_left: Callable[[], bool], live: bool, confirming: bool) -> Flags:
        """Values the rows that are pending and, if `confirming`, those that leave a status in doubt. Returns them."""
        figures, done = self._valuer.figures, np.zeros_like(self.valued)
        express = worked_off = False
        if confirming:  # figures from while statuses were held have confirmed nothing, so they are due again first
            figures.unanchored &= ~(self._unconfirmed & (figures.source == Source.PENDING))
        while True:
            needed, urgency = self._demand(confirming, done if done.any() else None)
            if rows := self._cannot_wait(needed, done):
                self._value(rows)
                done[rows] = True
                continue
            needed &= ~done
            urgency = np.where(self.traded, np.minimum(urgency, TRADED), urgency)
            backlog = live and np.count_nonzero(needed) > BACKLOG
            # Under load, a cycle that has a breach or a trade to announce leaves new surrogates to the next.
            express |= bool(figures.behind.any() and (needed & (urgency <= TRADED)).any())
            now = needed & ~(figures.unanchored & (self._waited < FAIR_TURN)) if express and not backlog else needed
            if not now.any() or worked_off or (done.any() and not time_left()):
                break
            if backlog:
                self._work_off(needed, urgency, done)
                worked_off = True  # the budget does not count the time of the engine's threads
                continue
            for row in self._turns(now, urgency, done):
                turn = self._take_turn(row, needed, done)
                # Under load a clear change of status needs only the figure, since its surrogates can serve on.
                # Nor does a trade's figure wait for its surrogate, which the next cycle makes.
                quick = (urgency[turn] == CROSSED) & (figures.source[turn] == Source.SURROGATE) | self.traded[turn]
                self._value(turn, anchor=not (figures.behind.any() and quick.all()))
                if not time_left():
                    break
        self.traded &= ~done
        self._unconfirmed = (self._unconfirmed | done) & (not confirming)
        self._waited = np.where(needed, self._waited + 1, 0)
        return done

    def _cannot_wait(self, needed: Flags, done: Flags) -> list[int]:
        """A row under Heston or Merton is pending again on the next snapshot. So if its figures have put a limit in
        doubt, that limit's members are confirmed now, whatever the budget: itself too, if its networks answered."""
        figures, table = self._valuer.figures, self._watch.table
        fleeting = done & figures.fleeting
        if not fleeting.any():
            return []
        beside = table.least_by_row(np.where(table.any_member(fleeting), 0.0, np.inf)) == 0
        return np.flatnonzero(needed & beside & (figures.source == Source.SURROGATE)).tolist()

    def _unanswered(self) -> Flags:
        figures = self._valuer.figures
        unanswered: Flags = ((figures.source == Source.PENDING) | figures.unanchored) & self.valued
        return unanswered

    def _demand(self, confirming: bool, changed: Flags | None) -> tuple[Flags, Floats]:
        """The rows that need the reference engine, once those in doubt have had their surrogates' answers."""
        while True:
            in_doubt, urgency = self._watch.demand(changed)
            in_doubt &= confirming
            if not self._valuer.figures.behind[in_doubt].any():
                return in_doubt & self.valued | self._unanswered(), urgency
            self._valuer.serve(changed := in_doubt)

    def _work_off(self, needed: Flags, urgency: Floats, done: Flags) -> None:
        """One batch of a backlog. After a shock, every limit's status comes before any new surrogate."""
        figures, batch = self._valuer.figures, list[int]()
        anchoring = not (needed & (figures.source == Source.PENDING) & ~figures.unanchored).any()
        size = (ANCHORED_TOGETHER if anchoring else VALUED_TOGETHER) * min(max(len(self.names) // 1000, 1), 4)
        for row in self._turns(needed if anchoring else needed & ~figures.unanchored, urgency, done):
            # Figures with no anchor last for one snapshot, so there is no second chance to confirm their fellows.
            batch += self._take_turn(row, needed if anchoring else needed | (figures.source == Source.SURROGATE), done)
            if len(batch) >= size:
                break
        self._value(batch, anchor=anchoring)

    def _turns(self, needed: Flags, urgency: Floats, done: Flags) -> Iterator[int]:
        """The needed rows, most urgent first. Turns are counted across cycles, so none starves on any budget."""
        rows = np.flatnonzero(needed)
        keys = -self._waited[rows], urgency[rows]
        by_urgency, by_wait = (iter(rows[np.lexsort(order)].tolist()) for order in (keys, keys[::-1]))
        while True:
            queue = by_wait if (self._turn + 1) % FAIR_TURN == 0 else by_urgency
            if (row := next((row for row in queue if not done[row]), None)) is None:
                return
            self._turn += 1
            yield row

    def _take_turn(self, row: int, needed: Flags, done: Flags) -> list[int]:
        """A sum counts only if all its members are confirmed on one snapshot, so they share a turn."""
        rows = [x for x in dict.fromkeys(self._watch.table.fellows(row).tolist()) if needed[x] and not done[x]]
        done[rows] = True
        return rows

    def _value(self, rows: list[int], anchor: bool = True) -> None:
        if rows:
            self._valuer.revalue(*(self.names[row] for row in rows), anchor=anchor, by_network=True)
