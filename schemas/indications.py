"""What `xvamon quote` prints. Amounts are in the base currency."""

from datetime import date
from typing import Literal

from msgspec import Struct

from xvamon.schemas.fields import SCHEMA_VERSION


class Estimate(Struct, frozen=True, kw_only=True):
    """One method's figures, and the processor time that it took from a built market."""

    cva: float | None
    """None if the trade or the counterparty's credit cannot be priced."""
    epe: list[float] | None = None
    average_exposure: float | None = None
    """The time average of EPE over a swap's life."""
    seconds: float = 0.0


class Calibration(Struct, frozen=True, kw_only=True):
    """Vasicek's parameters, and the root mean square of its error in zero rates."""

    r0: float
    a: float
    b: float
    sigma: float
    misfit: float


class ClosedForm(Struct, frozen=True, kw_only=True):
    """An option's CVA under Merton: at the quoted correlation, at none, and at the worst."""

    cva: float
    uncorrelated: float
    bound: float


class Indication(Struct, frozen=True, kw_only=True, tag_field="type", tag="indication"):
    """One trade valued alone. `cva` is that of `engine`, which is the reference if no network could answer."""

    trade_id: str
    counterparty: str
    valuation_date: date
    currency: str
    model: str | None
    engine: Literal["network", "reference"]
    cva: float | None
    notices: list[str]
    """About the network: why it did not answer, or what makes its answer doubtful."""
    problems: list[str]
    """About the trade and the market, as in an exposure."""
    dates: list[date]
    network: Estimate | None
    reference: Estimate
    vasicek: Calibration | None = None
    closed_form: ClosedForm | None = None
    schema_version: int = SCHEMA_VERSION
