"""The calm market about which the simulation moves. The levels are invented, to look like the mid-2020s."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Economy:
    """A currency's curves, volatilities and exchange rate."""

    currency: str
    indices: dict[str, float]
    """Each index's spread over the overnight curve. The first is the overnight index."""
    short_rate: float
    long_rate: float
    rate_volatility: float
    per_euro: float
    fx_volatility: float
    shock: float
    """The move in rates under the full shock."""

    @property
    def pair(self) -> str:
        return f"EUR{self.currency}"

    def par_rate(self, index: str, years: float) -> float:
        """Rises from the short rate toward the long rate, plus a basis that narrows with the tenor."""
        rate = self.short_rate + (self.long_rate - self.short_rate) * (1 - math.exp(-years / 8))
        return rate + self.indices[index] * (0.6 + 0.4 * math.exp(-years / 10))

    def swaption_volatility(self, expiry: float, tenor: float) -> float:
        """Normal volatility, which eases with expiry and tenor as it does under mean reversion."""
        return self.rate_volatility * math.exp(-0.012 * expiry - 0.013 * tenor)

    def forward(self, years: float) -> float:
        """The exchange rate per euro that interest parity gives, near enough to strike a trade at."""
        own, euro = (economy.par_rate(next(iter(economy.indices)), years) for economy in (self, EURO))
        return self.per_euro * math.exp((own - euro) * years)


_EURO_INDICES = {"EUR-ESTR": 0.0, "EUR-EURIBOR-6M": 0.0022, "EUR-EURIBOR-3M": 0.0012}
EURO = Economy("EUR", _EURO_INDICES, 0.019, 0.030, 0.0078, 1.0, 0.0, 0.0100)
ECONOMIES = (
    EURO,
    Economy("USD", {"USD-SOFR": 0.0}, 0.036, 0.041, 0.0096, 1.16, 0.075, 0.0110),
    Economy("GBP", {"GBP-SONIA": 0.0}, 0.037, 0.045, 0.0090, 0.87, 0.055, 0.0110),
    Economy("CHF", {"CHF-SARON": 0.0}, -0.001, 0.008, 0.0058, 0.93, 0.050, 0.0060),
    Economy("JPY", {"JPY-TONA": 0.0}, 0.007, 0.026, 0.0052, 180.0, 0.095, 0.0040),
)

EQUITY = "TESSEL-50"
EQUITY_SPOT = 5400.0
EQUITY_VOLATILITY = 0.18
DIVIDEND_YIELD = 0.028
MEAN_REVERSION = 0.03

OWN_NAME = "OWN-BANK"
"""Our own credit name, which has CDS quotes too: give it as `--own` for DVA."""
