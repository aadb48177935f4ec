"""The products that a trade can hold. A misspelt field is refused, since ignoring it would change the price."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct

from xvamon.schemas.fields import (
    MAX_PERIODS,
    Currency,
    Frequency,
    Name,
    NonNegative,
    Pair,
    Positive,
    check_dates,
    check_rate,
)

DayCount = Literal["ACT/360", "ACT/365F", "30/360", "30E/360", "ACT/ACT"]
Direction = Literal["pay_fixed", "receive_fixed"]
Position = Literal["long", "short"]
Right = Literal["call", "put"]
Notionals = Annotated[tuple[NonNegative, ...], Meta(min_length=1, max_length=MAX_PERIODS)]
PaymentLag = Annotated[int, Meta(ge=0, le=30)]


class _Product(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True, tag_field="kind"):
    pass


class Swap(_Product, frozen=True, kw_only=True, tag="swap"):
    """Fixed against floating in one currency. `notionals` has one entry per fixed period."""

    index: Name
    direction: Direction
    fixed_rate: float
    start: date
    maturity: date
    notional: Positive | None = None
    notionals: Notionals | None = None
    spread: float = 0.0
    fixed_frequency: Frequency | None = None
    fixed_day_count: DayCount | None = None
    float_frequency: Frequency | None = None
    payment_lag: PaymentLag | None = None

    def __post_init__(self) -> None:
        if self.notional is None and self.notionals is None:
            raise ValueError("a swap needs notional or notionals")
        check_rate("fixed_rate", self.fixed_rate)
        check_rate("spread", self.spread)
        check_dates(start=self.start, maturity=self.maturity)


class Swaption(_Product, frozen=True, kw_only=True, tag="swaption"):
    """A European option on `swap`, as its holder would hold it. `exercised` records the outcome after expiry."""

    position: Position
    expiry: date
    settlement: Literal["physical", "cash"]
    swap: Swap
    exercised: bool | None = None

    def __post_init__(self) -> None:
        check_dates(expiry=self.expiry)
        if self.expiry > self.swap.start:
            raise ValueError(f"expiry {self.expiry} is after the swap's start {self.swap.start}")


class Fra(_Product, frozen=True, kw_only=True, tag="fra"):
    """A forward rate agreement, settled at `start` for the discounted difference."""

    index: Name
    notional: Positive
    direction: Direction
    fixed_rate: float
    start: date
    maturity: date

    def __post_init__(self) -> None:
        check_rate("fixed_rate", self.fixed_rate)
        check_dates(start=self.start, maturity=self.maturity)


class _Strip(_Product, frozen=True, kw_only=True):
    position: Position
    index: Name
    notional: Positive
    strike: float
    start: date
    maturity: date
    float_frequency: Frequency | None = None

    def __post_init__(self) -> None:
        check_rate("strike", self.strike)
        check_dates(start=self.start, maturity=self.maturity)


class Cap(_Strip, frozen=True, kw_only=True, tag="cap"):
    """Pays the index's excess over the strike for every period, the first included."""


class Floor(_Strip, frozen=True, kw_only=True, tag="floor"):
    """Pays the index's shortfall under the strike for every period, the first included."""


class Leg(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """One side of a cross-currency swap: floating on `index` plus `spread`, or fixed at `fixed_rate`."""

    currency: Currency
    notional: Positive
    index: Name | None = None
    spread: float = 0.0
    fixed_rate: float | None = None
    frequency: Frequency | None = None
    day_count: DayCount | None = None

    def __post_init__(self) -> None:
        if (self.index is None) == (self.fixed_rate is None):
            raise ValueError("a leg needs either index or fixed_rate")
        if self.index is None and self.spread:
            raise ValueError("a fixed leg has no spread")
        check_rate("fixed_rate", self.fixed_rate or 0.0)
        check_rate("spread", self.spread)


class CrossCurrencySwap(_Product, frozen=True, kw_only=True, tag="cross_currency_swap"):
    """Interest on two constant notionals, which are exchanged at the start and returned at maturity."""

    pay: Leg
    receive: Leg
    start: date
    maturity: date
    initial_exchange: bool = True
    final_exchange: bool = True

    def __post_init__(self) -> None:
        check_dates(start=self.start, maturity=self.maturity)


class FxForward(_Product, frozen=True, kw_only=True, tag="fx_forward"):
    """An exchange of two amounts on `maturity`."""

    buy_currency: Currency
    buy_amount: Positive
    sell_currency: Currency
    sell_amount: Positive
    maturity: date

    def __post_init__(self) -> None:
        if self.buy_currency == self.sell_currency:
            raise ValueError(f"buy_currency and sell_currency are both {self.buy_currency}")
        check_dates(maturity=self.maturity)


class FxOption(_Product, frozen=True, kw_only=True, tag="fx_option"):
    """A European option on `notional` of the pair's first currency, settled in cash on expiry."""

    position: Position
    pair: Pair
    right: Right
    strike: Positive
    notional: Positive
    expiry: date

    def __post_init__(self) -> None:
        if self.pair[:3] == self.pair[3:]:
            raise ValueError(f"pair {self.pair} names one currency twice")
        check_dates(expiry=self.expiry)


class EquityOption(_Product, frozen=True, kw_only=True, tag="equity_option"):
    """A European option on `quantity` shares, struck in the share's currency and settled in cash on expiry."""

    position: Position
    name: Name
    right: Right
    strike: Positive
    quantity: Positive
    expiry: date

    def __post_init__(self) -> None:
        check_dates(expiry=self.expiry)


Product = Swap | Swaption | Fra | Cap | Floor | CrossCurrencySwap | FxForward | FxOption | EquityOption
