"""Seeded damage to a message of every kind: to its bytes, and to its fields."""

import json
import random
from copy import deepcopy

TS = "2026-03-02T09:00:00Z"
_TERM = {"start": "2026-03-04", "maturity": "2031-03-04"}
_RATE = {"index": "EUR-ESTR", "notional": 1e7, **_TERM}
_SWAP = {"kind": "swap", "direction": "pay_fixed", "fixed_rate": 0.025, **_RATE}
_OPTION = {"position": "long", "right": "call", "expiry": "2027-03-02"}
_PRODUCTS = [
    _SWAP,
    _SWAP | {"notionals": [5e6, 4e6, 3e6, 2e6, 1e6], "spread": 0.001, "float_frequency": "3M", "payment_lag": 2},
    _SWAP | {"kind": "fra", "index": "EUR-EURIBOR-6M", "maturity": "2026-09-04"},
    {"kind": "swaption", "position": "long", "expiry": "2026-03-03", "settlement": "physical", "swap": _SWAP},
    {"kind": "cap", "position": "long", "strike": 0.03, **_RATE},
    {
        "kind": "cross_currency_swap",
        "pay": {"currency": "EUR", "notional": 1e7, "index": "EUR-ESTR"},
        "receive": {"currency": "USD", "notional": 1.1e7, "fixed_rate": 0.04, "frequency": "6M"},
        **_TERM,
    },
    {
        "kind": "fx_forward",
        **{"buy_currency": "EUR", "buy_amount": 1e7, "sell_currency": "USD", "sell_amount": 1.1e7},
        "maturity": "2028-03-02",
    },
    {"kind": "fx_option", "pair": "EURUSD", "strike": 1.1, "notional": 1e7, **_OPTION},
    {"kind": "equity_option", "name": "ACME", "strike": 100, "quantity": 1e4, **_OPTION},
]
_QUOTES = {
    **{f"PAR/{index}/{years}Y": 0.025 for index in ("EUR-ESTR", "USD-SOFR", "EUR-EURIBOR-6M") for years in (1, 10)},
    **{f"SWAPTION/{currency}/1Y/5Y": 0.007 for currency in ("EUR", "USD")},
    **{"CDS/C/5Y": 0.01, "RECOVERY/C": 0.4, "FX/EURUSD": 1.1, "FXVOL/EURUSD/1Y": 0.1, "CORR/IR:EUR/FX:EURUSD": 0.2},
    **{"EQ/ACME/EUR": 100, "EQVOL/ACME/1Y": 0.2, "DIV/ACME": 0.01, "FUNDING/borrow/5Y": 0.005},
}
_CSA = {"threshold_receive": 1e5, "threshold_pay": 0, "mta": 1e4, "independent_amount": 0, "mpor_days": 14}

SOUND = [
    {"type": kind, "ts": TS, **fields}
    for kind, fields in [
        *(("quote", {"key": key, "value": value}) for key, value in _QUOTES.items()),
        ("fixing", {"index": "EUR-EURIBOR-6M", "date": "2026-03-02", "value": 0.0214}),
        *(
            ("trade", {"action": "book", "trade_id": f"F{n}", "version": 1, "netting_set": "F", "product": product})
            for n, product in enumerate(_PRODUCTS)
        ),
        ("netting_set", {"id": "F", "counterparty": "C", "csa": _CSA}),
        ("collateral", {"netting_set": "F", "balance": -5.0}),
        ("limit", {"id": "F", "netting_set": "F", "metric": "pfe", "amount": 5e5, "from": "0Y", "to": "5Y"}),
        ("limit", {"id": "FC", "counterparty": "C", "metric": "cva", "amount": 1e3, "warn_at": 0.9}),
        ("group", {"id": "G", "counterparties": ["C", "D"]}),
        ("limit", {"id": "FG", "group": "G", "metric": "cva_sensitivity", "quote": "PAR/EUR-ESTR", "amount": 10}),
        ("limit_increase", {"id": "I", "limit": "F", "amount": 1e5, "expires": "2026-03-09T09:00:00Z", "reason": "x"}),
    ]
]

_NUMBERS = [0, -0.0, 1, -1, 5e-324, 1e-300, 1e-7, -0.1, 0.1, 0.5, 0.99, 2, 30, 365, 1e7, 1e15, 1e308, 2**63 - 1, 2**64]
_DATES = [
    "1950-01-01",
    "2026-02-28",
    "2026-03-02",
    "2026-03-07",
    "2028-02-29",
    "2120-12-31",
    "2150-01-01",
    "9999-12-31",
]
_TIMES = ["2026-03-03T08:59:01+23:59", "2026-03-01T09:01:01.999999999-23:59", "1950-01-01T00:00:00+14:00"]
_TEXTS = [
    "",
    " ",
    "0D",
    "1W",
    "999Y",
    "99999Y",
    "JPY",
    "USDEUR",
    "GBP-SONIA",
    "𝄞" * 200,
    "%s'\"\\u0000",
    "\0",
    "\u2028",
]
_OTHERS = [None, True, [], {}, [[0]], float("nan"), "\ud800"]
_PIECES = [b"NaN", b"1e999", b"9" * 5000, b"null", b'"\\ud800"', b"\xff", b"\0", b"-", b"[" * 70, b'"', b"\\", b"\n"]


def mutations(seed, count):
    """Pairs of a sound event and a damaged copy. Many copies are still valid, with values at the edges."""
    dice = random.Random(seed)
    for number in range(count):
        sound = dice.choice(SOUND)
        event = deepcopy(sound) | ({"version": number + 2} if "version" in sound else {})
        event["ts"] = TS.replace("Z", f".{number + 1:06}Z")
        for _ in range(dice.randint(0, 2)):
            _damage_field(event, dice)
        message = bytearray(json.dumps(event).encode())
        for _ in range(dice.choice([0, 0, 0, 1, 2])):
            start = dice.randrange(len(message))
            message[start : start + dice.randint(0, 3)] = dice.choice([dice.choice(_PIECES), dice.randbytes(1), b""])
        yield sound, bytes(message)


def _damage_field(holder, dice):
    key = dice.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
    if key in ("type", "action", "version", "netting_set") and "product" in holder and dice.random() < 0.7:
        key = "product"
    value, draw = holder[key], dice.random()
    if value and isinstance(value, dict | list) and draw < 0.9:
        _damage_field(value, dice)
    elif draw < 0.1:
        del holder[key]
    elif draw < 0.2:
        holder[key] = deepcopy(dice.choice(_OTHERS + _NUMBERS + _TEXTS))
    elif not isinstance(value, str):
        holder[key] = dice.choice(_NUMBERS)
    elif key == "key":
        holder[key] = value.replace(dice.choice(value.split("/")), dice.choice(_TEXTS))
    else:
        holder[key] = dice.choice(_TIMES if key in ("ts", "expires") else _DATES if value[:2].isdigit() else _TEXTS)
