import json
from datetime import UTC, date, datetime

import numpy as np
import pytest

import xvamon
from tests.app.recorded import BOOK, MARKET, curve, messages, run, trade, write
from xvamon.schemas.codec import encode


def test_it_gives_what_the_command_prints(tmp_path):
    write(market := tmp_path / "market.jsonl", MARKET)
    pricing = xvamon.price(market, BOOK, own="US", paths=512, dates=[date(2028, 3, 2)], sensitivities=True)
    flags = "--json", "--own", "US", "--paths", "512", "--dates", "2028-03-02", "--sensitivities"
    printed = messages(run("price", write(tmp_path / "all.jsonl", MARKET + BOOK), *flags))
    assert [json.loads(encode(m["N"])) for m in (pricing.exposures, pricing.sensitivities)] == printed


def test_events_may_hold_dates_and_numpy_values():
    native = trade(start=date(2026, 3, 4), notional=np.int64(1e7)) | {"ts": datetime(2026, 3, 2, 9, tzinfo=UTC)}
    assert xvamon.price(iter(MARKET), BOOK[0], native) == xvamon.price(MARKET, BOOK)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "value is NaN"), (2.5, "decimals"), (1j, "a complex cannot")])
def test_a_refused_event_raises_unless_told_not_to(value, cause):
    sources = MARKET, BOOK, curve(1, value)[:1]
    with pytest.raises(ValueError, match=rf"sources\[2\]\[0\]: .*{cause}"):
        xvamon.price(*sources)
    pricing = xvamon.price(*sources, strict=False)
    assert (len(pricing.dead_letters), pricing.exposures) == (1, xvamon.price(MARKET, BOOK).exposures)


def test_something_that_is_no_source_is_named():
    with pytest.raises(TypeError, match=r"sources\[1\] must be a path"):
        xvamon.price(MARKET, 7)
