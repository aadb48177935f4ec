"""Sensitivities from the reference engine's own derivatives, so that they are the same with surrogates and without."""

from weakref import WeakKeyDictionary

from xvamon.models.arrays import Floats
from xvamon.models.derivatives import add_credit
from xvamon.models.exposure.layout import EPE, PFE
from xvamon.models.exposure.sensitivities import quote_jacobian
from xvamon.models.positions import Position
from xvamon.models.valuer import Valuer

_known: WeakKeyDictionary[Position, tuple[object, tuple[bytes, int], dict[str, float]]] = WeakKeyDictionary()


def sensitivities(
    valuer: Valuer, name: str, profile: int, weights: Floats, credit: bool, exact: bool = True, correlated: bool = True
) -> dict[str, float]:
    """The change in Σ weights × profile for one bump of each quote. With `credit`, they are the loss weights.

    The netting set's figures must be the reference engine's. Unless `exact`, a busy worker may take short cuts.
    """
    position, snapshot = valuer.position(name), valuer.snapshot
    if credit and position.wrong_way:
        return position.wrong_way.sensitivities(correlated)
    if not position.reads or (slopes := valuer.slopes(name) if exact else valuer.near_slopes(name)) is None:
        return {}
    keys, chain = quote_jacobian(position.reads, snapshot) if exact else valuer.chains.of(position.reads)
    by_date = slopes[(EPE, PFE).index(profile)]
    by_key = dict(zip(keys, (weights[: len(by_date)] @ by_date @ chain).tolist(), strict=True))
    if credit:
        add_credit(by_key, position, valuer.figures, snapshot)
    return by_key


def cva_sensitivities(valuer: Valuer, name: str) -> dict[str, float]:
    """Worked out again only after a valuation, a move in the counterparty's credit, or a new quote key."""
    if (position := valuer.position(name)).wrong_way:
        return position.wrong_way.sensitivities()
    slopes, weights = valuer.slopes(name), valuer.loss_weights(position.row)
    credit = weights.tobytes(), len(valuer.snapshot.quotes)
    known = _known.get(position)
    if known is None or known[0] is not slopes or known[1] != credit:
        known = _known[position] = slopes, credit, sensitivities(valuer, name, EPE, weights, credit=True)
    return known[2]
