"""A group of two counterparties with three netting sets, and a fourth netting set outside it."""

from tests.app.recorded import MARKET as SMALL_MARKET
from tests.app.recorded import event, trade

MEMBERS = ["N", "SHORT", "Z"]
MARKET = [*SMALL_MARKET, event("quote", key="CDS/ZED/5Y", value=0.015)]
BOOK = [
    event("netting_set", id="N", counterparty="ACME"),
    event("netting_set", id="SHORT", counterparty="ACME"),
    event("netting_set", id="Z", counterparty="ZED", csa={"threshold_receive": 2e5, "threshold_pay": 2e5}),
    event("netting_set", id="OUT", counterparty="US"),
    event("group", id="G", counterparties=["ZED", "ACME", "ZED"]),
    trade("T1", "N", fixed_rate=0.022),
    trade("T2", "SHORT", maturity="2026-09-04", fixed_rate=0.02),
    trade("T3", "Z", direction="receive_fixed", fixed_rate=0.027, notional=4e6),
    trade("T4", "OUT"),
]
MEASURES = {
    "pfe": {"metric": "pfe"},
    "band": {"metric": "pfe", "from": "3Y", "to": "5Y"},
    "cva": {"metric": "cva"},
    "current": {"metric": "current_exposure"},
    "effective": {"metric": "effective_epe"},
    "rates": {"metric": "cva_sensitivity", "quote": "ZERO/EUR-ESTR"},
    "credit": {"metric": "cva_sensitivity", "quote": "CDS/ZED/5Y"},
}


def limit(measure, amount, minute=0, **fields):
    """On the group, and named after its measure."""
    return event("limit", minute, **{"id": measure, "group": "G", "amount": amount} | MEASURES[measure] | fields)


def quote(minute, key, value):
    return event("quote", minute, key=key, value=value)


def figures(command, events):
    """By measure: the group's figure after these events, which are all at or before minute 50."""
    found = command("replay", events + [limit(name, 1e-9, 50) for name in MEASURES], "breach", "--engine", "reference")
    return {breach["limit"]: breach["value"] for breach in found}
