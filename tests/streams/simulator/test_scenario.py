from datetime import UTC, date, datetime, timedelta

import pytest

from xvamon.models.market.builder import MarketBuilder
from xvamon.models.market.conventions import Conventions
from xvamon.models.market.settings import MarketSettings
from xvamon.schemas.events import Fixing
from xvamon.streams.simulator.book import START, BookShape, SimulatedBook
from xvamon.streams.simulator.scenario import Scenario

TEN_YEARS = "PAR/EUR-ESTR/10Y"


def market():
    return SimulatedBook(BookShape(currencies=5)).market


def test_a_calm_market_ticks_at_its_rate_and_stays_within_a_few_basis_points():
    scenario = Scenario(market(), START, rate=250.5)
    ticks = [tick for second in range(1, 601) for tick in scenario.advance(START + timedelta(seconds=second))]
    rates = [tick.value for tick in ticks if tick.key == TEN_YEARS]
    assert len(ticks) == 150_300
    assert 0.0002 < max(rates) - min(rates) < 0.0015


def test_the_shock_comes_and_goes():
    ticks = Scenario(market(), START, rate=0).recording(60)
    rates = [tick.value for tick in ticks if tick.key == TEN_YEARS]
    (calm,) = [quote.value for quote in market().quotes(START) if quote.key == TEN_YEARS]
    assert max(rates) - calm == pytest.approx(0.01, abs=0.0007)
    assert rates[-1] == pytest.approx(calm, abs=0.0007)


def test_every_market_of_a_cycle_builds_with_no_problem():
    simulated = market()
    builder = MarketBuilder(MarketSettings(), Conventions())
    for quote in simulated.quotes(START):
        builder.apply(quote)
    scenario = Scenario(simulated, START, rate=50)
    scenario.begin(START)
    for second in range(60):
        for tick in scenario.advance(START + timedelta(seconds=second)):
            builder.apply(tick)
        snapshot = builder.snapshot()
        factors = [name.removeprefix("VOL/") for name in snapshot.blocks if name.startswith("VOL/")]
        assert len(factors) == 10
        assert not snapshot.absent
        assert not snapshot.correlations.problems(factors)
        assert not [problem for block in snapshot.blocks.values() for problem in block.problems]


def test_midnight_brings_the_day_s_fixings_once():
    evening = datetime(2026, 3, 3, 23, 59, 59, tzinfo=UTC)
    simulated = SimulatedBook(BookShape(currencies=2), start=evening).market
    assert max(fixing.date for fixing in simulated.fixings(evening)) == date(2026, 3, 2)
    events = [event for second in range(4) for event in simulated.ticks(evening + timedelta(seconds=second), 5)]
    assert [event.date for event in events if isinstance(event, Fixing)] == [date(2026, 3, 3)] * 4
