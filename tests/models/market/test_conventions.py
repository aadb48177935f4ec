from dataclasses import replace
from datetime import date

import msgspec
import numpy as np
import pytest
import QuantLib as ql

from xvamon.models.market import conventions as c
from xvamon.models.market.settings import MarketSettings

EPOCH = date(1899, 12, 30).toordinal()
TODAY = date(2026, 3, 2).toordinal()
CALENDARS = {
    "TARGET": ql.TARGET(),
    "SOFR": ql.UnitedStates(ql.UnitedStates.SOFR),
    "UK": ql.UnitedKingdom(),
    "Switzerland": ql.Switzerland(),
    "Japan": ql.Japan(),
    c.joint("TARGET", "Japan"): ql.JointCalendar(ql.TARGET(), ql.Japan()),
}
ROLLS = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}


def as_ql(day):
    return ql.Date(int(day) - EPOCH)


def ordinals(dates):
    return [day.serialNumber() + EPOCH for day in dates]


def configured(**table):
    return c.Conventions(msgspec.convert(table, MarketSettings))


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("end_of_month", [False, True])
def test_schedules_match_quantlib(calendar, end_of_month):
    random = np.random.default_rng(1)
    for _ in range(600):
        roll, frequency = random.choice(list(ROLLS)), random.choice(["1W", "1M", "3M", "6M", "1Y"])
        convention = c.IndexConvention("X", "EUR", True, calendar, end_of_month=end_of_month, roll=roll)
        start = TODAY + int(random.integers(-2000, 2000))
        maturity = c.add_tenor(start, f"{random.integers(1, 90)}M") + int(random.choice([0, 0, 1, 2, -1, 17]))
        rule, eom = ROLLS[roll], end_of_month and frequency != "1W"
        expected = ql.Schedule(
            as_ql(start), as_ql(maturity), ql.Period(frequency), CALENDARS[calendar], rule, rule, 0, eom
        )
        assert c.schedule(convention, start, maturity, frequency).tolist() == ordinals(expected)


@pytest.mark.parametrize(
    ("name", "counter"),
    [
        ("ACT/360", ql.Actual360()),
        ("ACT/365F", ql.Actual365Fixed()),
        ("30/360", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("30E/360", ql.Thirty360(ql.Thirty360.European)),
        ("ACT/ACT", ql.ActualActual(ql.ActualActual.ISDA)),
    ],
)
def test_day_counts_match_quantlib(name, counter):
    starts = np.repeat(TODAY + np.arange(800), 5)
    ends = starts + np.tile([1, 31, 61, 184, 1096], 800)
    expected = [counter.yearFraction(as_ql(s), as_ql(e)) for s, e in zip(starts, ends, strict=True)]
    np.testing.assert_allclose(c.year_fractions(name, starts, ends), expected, atol=1e-13)


@pytest.mark.parametrize("calendar", CALENDARS)
def test_business_days_match_quantlib(calendar):
    days, source = TODAY + np.arange(400), CALENDARS[calendar]
    for count in (-2, -1, 0, 1, 5):
        expected = ordinals(source.advance(as_ql(day), count, ql.Days) for day in days)
        assert c.advance(calendar, days, count).tolist() == expected
    expected = [day for day in days[:-1] if source.isBusinessDay(as_ql(day))]
    assert c.business_days(calendar, days[0], days[-1]).tolist() == expected


@pytest.mark.parametrize("tenor", ["0Y", "3D", "2W", "1M", "18M", "30Y"])
def test_tenors_match_quantlib(tenor):
    days = range(TODAY, TODAY + 800)
    assert [c.add_tenor(day, tenor) for day in days] == ordinals(as_ql(day) + ql.Period(tenor) for day in days)


def test_impossible_schedules_are_refused():
    estr = c.Conventions().index("EUR-ESTR")
    with pytest.raises(ValueError, match="the most is 1200"):
        c.schedule(estr, TODAY, TODAY + 10_000, "1W")
    with pytest.raises(ValueError, match="same business day"):
        c.schedule(estr, TODAY + 5, TODAY + 6, "1Y")


def test_configuration_adds_and_changes_indices():
    swestr = {"currency": "SEK", "overnight": True, "calendar": "Sweden"}
    conventions = configured(indices={"SEK-SWESTR": swestr, "USD-SOFR": {"payment_lag": 2}})
    assert conventions.overnight("SEK").name == "SEK-SWESTR"
    assert conventions.index("USD-SOFR") == replace(c.Conventions().index("USD-SOFR"), payment_lag=2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"indices": {"X": {"currency": "SEK"}}}, "needs overnight, calendar"),
        ({"indices": {"USD-SOFR": {"calendar": "Atlantis"}}}, "USD-SOFR: unknown calendar"),
        ({"indices": {"USD-SOFR": {"calendar": "Swap"}}}, "USD-SOFR: unknown calendar"),
        ({"indices": {"USD-SOFR": {"overnight": False}}}, "no overnight index for USD"),
        ({"discount_indices": {"EUR": "EUR-EURIBOR-6M"}}, "not an overnight index"),
        ({"swaption_indices": {"EUR": "EUR-LIBOR"}}, "unknown index"),
    ],
)
def test_bad_configuration_names_its_cause(table, message):
    with pytest.raises(ValueError, match=message):
        configured(**table)


@pytest.mark.parametrize(("name", "source"), [("China.IB", ql.China(ql.China.IB)), ("Israel", ql.Israel())])
def test_a_calendar_whose_weekends_vary_matches_quantlib(name, source):
    days = range(TODAY - 1000, TODAY + 1000)
    assert c.business_days(name, days.start, days.stop).tolist() == [d for d in days if source.isBusinessDay(as_ql(d))]
