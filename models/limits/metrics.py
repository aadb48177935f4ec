"""What a limit can be set on. A new metric is one entry in METRICS, and its name in the `Limit` event."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xvamon.models.arrays import DAYS_PER_YEAR, Floats, Ints
from xvamon.models.exposure.layout import EPE, PFE
from xvamon.models.figures import Source
from xvamon.models.limits.slopes import cva_sensitivities
from xvamon.models.valuer import Valuer

_TODAY_MARGIN = 2.0
"""Today's exposure has no bound of its own where training never saw it above zero, so it takes this many times the
widest of the PFE profile's."""


class Subjects(NamedTuple):
    """The netting sets to measure, their rows in the valuer's figures, and the limit's `quote`."""

    names: Sequence[str]
    rows: Ints
    quote: str | None


@dataclass(frozen=True)
class Metric:
    """A limit's figure is the largest size, over the columns that it reads, of the sum of its members' columns."""

    measure: Callable[[Valuer, Subjects], Floats]
    """(netting sets, columns). There is one column, or one for each date if the metric is `banded`."""
    bound: Callable[[Valuer, Subjects], Floats] | None
    """On a surrogate's error, in the same shape. With none, the reference engine answers on every snapshot."""
    weights: Callable[[Valuer, int, int], Floats]
    """By date, for a row and a column: near the present market, the figure is these times `profile`."""
    profile: int = EPE
    credit: bool = False
    """Whether the figure reads the counterparty's credit curve."""
    correlated: bool = True
    """With `credit`: whether a firm value keeps its correlations."""
    banded: bool = False
    quoted: bool = False
    """Whether the limit names a `quote`."""
    served: bool = True
    """Whether a surrogate gives a figure at all."""
    linear: bool = True
    """False if `weights` describe a related figure, which can rank the drivers but not size them."""


def _one_date(valuer: Valuer, _row: int, column: int) -> Floats:
    return (np.arange(len(valuer.figures.days)) == column).astype(float)


def _loss_weights(valuer: Valuer, row: int, _column: int) -> Floats:
    return valuer.loss_weights(row)


def _first_year(valuer: Valuer, rows: Ints) -> tuple[Floats, Floats]:
    """Undiscounted EPE, and each date's share of the first year or of a shorter life. Both are (rows, dates)."""
    figures = valuer.figures
    count = min(int(figures.days.searchsorted(DAYS_PER_YEAR)) + 1, len(figures.days))
    steps = np.diff(np.minimum(figures.days[:count], DAYS_PER_YEAR), prepend=0)
    steps = np.where(np.arange(count) < figures.length[rows, None], steps, 0.0)
    steps[:, 0] = ~steps.any(axis=1)
    return figures.epe[rows, :count] * valuer.growth[:count], steps / steps.sum(axis=1, keepdims=True)


def _effective_epe(valuer: Valuer, subjects: Subjects) -> Floats:
    epe, shares = _first_year(valuer, subjects.rows)
    effective: Floats = (np.maximum.accumulate(epe, axis=1) * shares).sum(axis=1, keepdims=True)
    return effective


def _effective_epe_weights(valuer: Valuer, row: int, _column: int) -> Floats:
    (epe,), (shares,) = _first_year(valuer, np.array([row]))
    highest_so_far = np.maximum.accumulate(np.where(epe == np.maximum.accumulate(epe), np.arange(len(epe)), 0))
    return np.bincount(highest_so_far, shares, len(valuer.growth)) * valuer.growth


def matching(quote: str, keys: Iterable[str]) -> list[str]:
    """The keys that are `quote`, or that begin with it up to a slash."""
    whole = quote.rstrip("/")
    prefix = f"{whole}/"
    return [key for key in keys if key.startswith(prefix) or key == whole]


def _cva_sensitivity(valuer: Valuer, subjects: Subjects) -> Floats:
    """Not a number if the market has no such quote, so that a misspelt key never reads as no risk."""
    quote, sums, found = str(subjects.quote), np.zeros((len(subjects.rows), 1)), False
    confirmed = np.flatnonzero(valuer.figures.source[subjects.rows] == Source.REFERENCE).tolist()
    for place in confirmed:
        by_key = cva_sensitivities(valuer, subjects.names[place])
        keys = matching(quote, by_key)
        sums[place], found = sum(by_key[key] for key in keys), found or bool(keys)
    if confirmed and not found and not matching(quote, valuer.snapshot.quotes):
        sums[:] = np.nan
    return sums


METRICS: dict[str, Metric] = {
    "pfe": Metric(
        measure=lambda valuer, of: valuer.figures.pfe[of.rows],
        bound=lambda valuer, of: valuer.figures.pfe_bound[of.rows],
        weights=_one_date,
        profile=PFE,
        banded=True,
    ),
    "cva": Metric(
        measure=lambda valuer, of: valuer.figures.cva[of.rows, None],
        bound=lambda valuer, of: valuer.figures.cva_bound[of.rows, None],
        weights=_loss_weights,
        credit=True,
    ),
    "cva_uncorrelated": Metric(
        measure=lambda valuer, of: valuer.figures.cva_uncorrelated[of.rows, None],
        bound=lambda valuer, of: valuer.figures.cva_bound[of.rows, None],
        weights=_loss_weights,
        credit=True,
        correlated=False,
    ),
    "current_exposure": Metric(
        measure=lambda valuer, of: valuer.figures.epe[of.rows, :1],
        bound=lambda valuer, of: _TODAY_MARGIN * valuer.figures.pfe_bound[of.rows].max(axis=1, keepdims=True),
        weights=_one_date,
    ),
    "effective_epe": Metric(measure=_effective_epe, bound=None, weights=_effective_epe_weights),
    "cva_sensitivity": Metric(
        measure=_cva_sensitivity,
        bound=None,
        weights=_loss_weights,
        credit=True,
        quoted=True,
        served=False,
        linear=False,
    ),
}
