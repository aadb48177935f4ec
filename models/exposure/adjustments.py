"""Credit and funding adjustments: each is a weighted sum over a profile, so a credit tick needs no simulation."""

from typing import NamedTuple

import numpy as np

from xvamon.models.arrays import DAYS_PER_YEAR, Floats, Ints
from xvamon.models.market.snapshot import Block, Credit, Snapshot


class Adjustments(NamedTuple):
    cva_first_to_default: float
    dva_first_to_default: float
    fca: float
    fba: float
    effective_epe: float


def loss_weights(survival: Floats, recovery: Floats) -> Floats:
    """(1 - R) × PD(tᵢ₋₁, tᵢ): (names, dates), zero today."""
    weights = np.empty(survival.shape)
    np.subtract(survival.ravel()[:-1], survival.ravel()[1:], out=weights.ravel()[1:])  # in one run, not row by row
    weights[:, 0] = 0
    weights *= 1 - recovery[:, None]
    return weights


def credit_sensitivities(credit: Credit, name: str, days: Ints, epe: Floats) -> dict[str, float]:
    """The part of CVA's sensitivities that comes through the default probabilities."""
    keys, jacobian = credit.survival_jacobian(name, days)
    by_survival = np.diff(np.concatenate([[0], epe[1:], [0]]))
    return dict(zip(keys, ((1 - credit.recovery([name])[0]) * by_survival @ jacobian).tolist(), strict=True))


def accrued(block: Block | None, days: Ints) -> Floats:
    """A curve's rate times time, which is minus the logarithm of its discount factor."""
    if block is None:
        return np.zeros(len(days))
    knots, totals = np.append(0, block.days), np.append(0, block.values * block.days / DAYS_PER_YEAR)
    slope = (totals[-1] - totals[-2]) / (knots[-1] - knots[-2])
    return np.interp(days, knots, totals) + slope * np.maximum(days - knots[-1], 0)


class OwnSide:
    """What the adjustments need of our own credit and funding, on one snapshot."""

    def __init__(self, snapshot: Snapshot, own: str | None, discount_curve: str, days: Ints) -> None:
        survival = snapshot.credit.survival([own or ""], days)
        self.weights: Floats = loss_weights(survival, snapshot.credit.recovery([own or ""]))[0]
        self._survival = survival[0]
        self._borrow, self._lend = (
            np.diff(accrued(snapshot.blocks.get(f"FUNDING/{side}"), days)) for side in ("borrow", "lend")
        )
        self._first_year = np.minimum(days, DAYS_PER_YEAR)
        self._growth = np.exp(accrued(snapshot.blocks.get(discount_curve), days))

    def adjustments(self, survival: Floats, weights: Floats, epe: Floats, ene: Floats) -> Adjustments:
        """For a counterparty with that survival and those loss weights. The two defaults are independent."""
        count = len(epe)
        theirs, ours = survival[:count], self._survival[:count]
        both = (theirs * ours)[:-1]
        steps = np.diff(self._first_year[:count])
        effective = np.maximum.accumulate(epe * self._growth[:count])
        return Adjustments(
            float((weights[1:count] * (ours[1:] + ours[:-1]) / 2) @ epe[1:]),
            float((self.weights[1:count] * (theirs[1:] + theirs[:-1]) / 2) @ ene[1:]),
            float((both * self._borrow[: count - 1]) @ epe[1:]),
            float((both * self._lend[: count - 1]) @ ene[1:]),
            float(effective[1:] @ steps / steps.sum() if count > 1 else effective[0]),
        )
