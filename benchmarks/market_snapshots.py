"""Times ticks, snapshots and Jacobians on a market of three currencies and 1,000 CDS names.

python -m benchmarks.market_snapshots
"""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from statistics import median
from time import thread_time

import numpy as np

from xvamon.models.market.builder import MarketBuilder
from xvamon.models.market.conventions import Conventions
from xvamon.models.market.settings import MarketSettings
from xvamon.schemas.events import Quote

NOW = datetime(2026, 3, 2, 9, tzinfo=UTC)
YEARS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30)
INDICES = {"EUR-ESTR": 0.02, "EUR-EURIBOR-6M": 0.022, "USD-SOFR": 0.036, "GBP-SONIA": 0.038}
NAMES = [f"N{k}" for k in range(1000)]
CURVES = {f"PAR/{index}/{y}Y": level + 0.003 * math.log(y) for index, level in INDICES.items() for y in YEARS}
SPREADS = {f"CDS/{name}/{y}Y": 0.004 + 2e-5 * k + 0.001 * y for k, name in enumerate(NAMES) for y in (1, 3, 5, 7, 10)}
SWAPTIONS = {
    f"SWAPTION/{currency}/{expiry}Y/{tenor}Y": 0.009 - 0.0001 * (expiry + tenor)
    for currency in ("EUR", "USD", "GBP")
    for expiry in (1, 2, 3, 5, 10)
    for tenor in (2, 5, 10, 20)
}
FX = {f"FXVOL/{pair}/{y}Y": 0.07 + 0.002 * y for pair in ("EURUSD", "EURGBP") for y in (1, 2, 5, 10)}
QUOTES = CURVES | SPREADS | SWAPTIONS | FX | {"FX/EURUSD": 1.17, "FX/EURGBP": 0.87}


def timed(action: Callable[[], object]) -> float:
    start = thread_time()
    action()
    return thread_time() - start


def main() -> None:
    random = np.random.default_rng(0)
    builder = MarketBuilder(MarketSettings(), Conventions())

    def ticks(keys: list[str]) -> list[Quote]:
        return [Quote(ts=NOW, key=key, value=QUOTES[key] * random.normal(1, 0.001)) for key in keys]

    def apply(quotes: list[Quote]) -> None:
        for quote in quotes:
            builder.apply(quote)

    def after(keys: Callable[[], list[str]], action: Callable[[], object]) -> float:
        times = []
        for _ in range(50):
            apply(ticks(keys()))
            if action != builder.snapshot:
                builder.snapshot()
            times.append(timed(action))
        return median(times)

    def block_jacobians() -> object:
        snapshot = builder.snapshot()
        assert snapshot and not snapshot.absent
        return [block.jacobian for block in snapshot.blocks.values()]

    def credit_jacobians() -> object:
        snapshot, days = builder.snapshot(), np.arange(0, 8000, 100)
        assert snapshot
        return [snapshot.credit.survival_jacobian(name, days) for name in NAMES[:100]]

    apply(ticks(list(QUOTES)))
    builder.snapshot()
    burst, spreads = ticks(list(QUOTES)) * 20, list(SPREADS)
    rows = {
        "one tick applied": timed(lambda: apply(burst)) / len(burst),
        "snapshot after an FX tick": after(lambda: ["FX/EURUSD"], builder.snapshot),
        "snapshot after 100 CDS ticks": after(
            lambda: [spreads[k] for k in random.integers(5000, size=100)], builder.snapshot
        ),
        "snapshot after every curve ticks": after(lambda: list(CURVES), builder.snapshot),
        "snapshot after every quote ticks": after(lambda: list(QUOTES), builder.snapshot),
        "every block's Jacobian": after(lambda: list(CURVES), block_jacobians),
        "one name's survival Jacobian": after(lambda: list(CURVES), credit_jacobians) / 100,
    }
    for label, seconds in rows.items():
        print(f"{label:34} {seconds * 1e3:9.4f} ms")


if __name__ == "__main__":
    main()
