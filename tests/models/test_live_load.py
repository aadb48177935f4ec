"""What a live monitor does to keep up with a large book, against a twin that takes no short cuts."""

from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

from xvamon.models.drift import OLDEST, TURN
from xvamon.models.exposure.settings import EngineSettings
from xvamon.models.figures import Source
from xvamon.models.market.builder import MarketBuilder
from xvamon.models.market.conventions import Conventions
from xvamon.models.market.settings import MarketSettings
from xvamon.models.monitor import Monitor
from xvamon.models.publication import OUT_OF_DATE
from xvamon.models.settings import MonitorSettings
from xvamon.models.surrogates.settings import SurrogateSettings
from xvamon.models.triage import VALUED_TOGETHER
from xvamon.models.valuer import Valuer
from xvamon.schemas.events import Fixing, Limit, Quote
from xvamon.schemas.risk import Exposure
from xvamon.streams.simulator.book import START, BookShape, SimulatedBook

SETS = 2 * TURN


class Twins:
    def __init__(self, live, plain, builder):
        self.live, self.plain, self._builder, self.ts = live, plain, builder, START
        self.book = SimulatedBook(BookShape(netting_sets=SETS, trades=2, currencies=2, collateralised=0.2))
        self.send(self.book.events())
        self.first = {message.netting_set: message for message in plain.publish(START) if isinstance(message, Exposure)}
        while live.busy:
            self.send([])
            live.publish(self.ts, self.ts)

    def send(self, events, time_left=lambda: True):
        """The changes of status that each monitor finds."""
        for event in events:
            if isinstance(event, Quote | Fixing):
                self._builder.apply(event)
            else:
                self.live.apply(event), self.plain.apply(event)
        snapshot = self._builder.snapshot()
        found = self.live.check(snapshot, self.ts, self.ts, time_left), self.plain.check(snapshot, self.ts)
        return [{(breach.limit, breach.status, breach.value) for breach in breaches} for breaches in found]

    def ticks(self):
        self.ts += timedelta(seconds=0.3)
        return self.book.market.ticks(self.ts, 300)

    def limit_all(self, utilisations):
        self.send(
            Limit(ts=START, id=name, netting_set=name, metric="pfe", amount=max(exposure.peak_pfe, 1) / used)
            for (name, exposure), used in zip(self.first.items(), utilisations, strict=True)
        )


@pytest.fixture
def twins():
    conventions, settings = Conventions(), (EngineSettings(paths=128), SurrogateSettings())
    with closing(Valuer(conventions, *settings)) as one, closing(Valuer(conventions, *settings)) as other:
        monitors = (Monitor(conventions, valuer, MonitorSettings()) for valuer in (one, other))
        yield Twins(*monitors, MarketBuilder(MarketSettings(), conventions))


def test_rows_left_behind_delay_no_status_and_are_never_published(twins):
    twins.limit_all(np.where(np.arange(SETS) % 8, 0.5, 0.998))
    live, plain, changes, behind = twins.live.valuer.figures, twins.plain.valuer.figures, 0, 0
    for _ in range(25):
        found, expected = twins.send(twins.ticks())
        assert found == expected
        changes, behind = changes + len(found), behind + np.count_nonzero(live.behind)
        assert (np.abs(live.pfe - plain.pfe) <= live.pfe_bound + plain.pfe_bound + 1e-6).all()
        assert (np.abs(live.cva - plain.cva) <= live.cva_bound + plain.cva_bound + 1e-6).all()
        for message in twins.live.publish(twins.ts, twins.ts):
            assert not live.behind[live.rows[message.netting_set]]
        assert live.behind.max() <= OLDEST
    assert changes >= 5
    assert behind > 15 * TURN
    while twins.live.busy:
        twins.send([])
        twins.live.publish(twins.ts, twins.ts)
    assert not live.behind.any()
    np.testing.assert_allclose(live.peak_pfe, plain.peak_pfe, rtol=1e-3, atol=10)


def test_a_breach_confirmed_in_haste_has_the_same_drivers(twins):
    twins.limit_all(np.full(SETS, 0.5))
    twins.send(twins.ticks())
    valuer, checked = twins.live.valuer, 0
    for name in [name for name in twins.first if not valuer.position(name).portfolio.csa][:10]:
        valuer.revalue(name, anchor=False)
        assert valuer.position(name).slopes is None
        near, exact = valuer.near_slopes(name), valuer.slopes(name)
        if valuer.figures.peak_pfe[row := valuer.figures.rows[name]] > 0:
            peak, weights = valuer.figures.pfe[row].argmax(), valuer.loss_weights(row)[: near.shape[1]]
            for ours, theirs in (near[1, peak], exact[1, peak]), (weights @ near[0], weights @ exact[0]):
                np.testing.assert_allclose(ours, theirs, atol=0.03 * np.abs(theirs).max())
            checked += 1
    assert checked >= 5


def test_after_a_shock_every_status_and_figure_comes_before_the_surrogates(twins):
    twins.limit_all(np.full(SETS, 0.9))
    figures, confirmed, unanchored = twins.live.valuer.figures, set(), 0
    twins.live.hold_statuses = True  # what is valued meanwhile must not have to wait for its surrogate
    found, expected = twins.send(twins.book.market.shock(twins.ts, 1.0), lambda: False)
    twins.live.hold_statuses = False
    for _ in range(SETS // VALUED_TOGETHER + 1):
        for message in twins.live.publish(twins.ts, twins.ts, lambda: False):
            if isinstance(message, Exposure) and OUT_OF_DATE not in message.problems:
                confirmed.add(message.netting_set)
        unanchored = max(unanchored, np.count_nonzero(figures.unanchored))
        twins.live.snapshot, snapshot = None, twins.live.snapshot
        twins.live.valuer.advance(snapshot.moved({"CURVE/EUR-ESTR": _nudged(snapshot)}))  # ticks go on
        found |= twins.send([], lambda: False)[0]
    assert len(expected) > 10
    assert found == expected
    assert unanchored > SETS / 3
    assert confirmed >= {name for name, row in figures.rows.items() if figures.unanchored[row]}
    while twins.live.busy:
        assert twins.send([]) == [set(), set()]
        twins.live.publish(twins.ts, twins.ts)
    twins.live.valuer.advance(twins.live.snapshot.moved({"CURVE/EUR-ESTR": _nudged(twins.live.snapshot)}))
    assert np.count_nonzero(figures.source[list(figures.rows.values())] == Source.PENDING) == 0


def _nudged(snapshot):
    return snapshot.blocks["CURVE/EUR-ESTR"].values + 1e-7
