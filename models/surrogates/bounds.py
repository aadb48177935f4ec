"""How far a surrogate may be from the reference engine, as a function of the move from its anchor."""

from typing import NamedTuple

import numpy as np

from xvamon.models.arrays import Floats
from xvamon.models.exposure.layout import EPE, PFE
from xvamon.models.surrogates.surrogate import Surrogate

ROUNDING = 2e-5
"""Single precision and the engine's own series leave this much at the anchor itself."""
ROUGHNESS = 0.5
_CVA_MARGIN, _PFE_MARGIN = 1.6, 1.3
"""A bound stands this far above the worst held-out error, so that it also covers markets that were not drawn."""


class Warrant(NamedTuple):
    """What a surrogate has been shown to do. A bound is scale × (factor × growth(size of the move) + rounding)."""

    cva: float
    pfe: Floats
    """A factor for each date."""
    step: float
    """The largest move from the anchor."""
    reach: float
    """The largest move from the centre of training."""

    def widened(self, by: float) -> "Warrant":
        return self._replace(cva=self.cva * by, pfe=self.pfe * by)


def untested(surrogate: Surrogate) -> Warrant:
    """An anchor serves at once, so its warrant was measured beforehand on many books. `xvamon validate` checks it."""
    dates = surrogate.form.dates
    if np.isfinite(surrogate.form.margin.threshold_pay):
        return Warrant(0.05, np.full(dates, 0.15), 0.3, np.inf)
    return Warrant(0.02, np.full(dates, 0.03), 0.6, np.inf)


def growth(size: Floats) -> Floats:
    """Curvature that is missed grows with the square of a move, and the reference's own roughness in proportion."""
    return size * (size + ROUGHNESS)


def bounds(surrogate: Surrogate, warrant: Warrant, parameters: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For CVA (markets,), and for PFE (markets, dates)."""
    grown = growth(surrogate.size(parameters - surrogate.anchor))
    cva_scale = weights[: surrogate.form.dates] @ surrogate.epe_scale
    pfe = surrogate.pfe_scale * (grown[..., None] * warrant.pfe + ROUNDING)
    return cva_scale * (grown * warrant.cva + ROUNDING), pfe


def errors(got: Floats, truth: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """In CVA, in peak PFE and in PFE by date, from profiles (..., 3, dates)."""
    cva = (got[..., EPE, :] - truth[..., EPE, :]) @ weights[: got.shape[-1]]
    peak = got[..., PFE, :].max(axis=-1) - truth[..., PFE, :].max(axis=-1)
    return np.abs(cva), np.abs(peak), np.abs(got[..., PFE, :] - truth[..., PFE, :])


def shortfalls(
    surrogate: Surrogate, parameters: Floats, truth: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The factors at which bounds would just cover each market's `errors`."""
    cva, peak, by_date = errors(surrogate.profiles(parameters), truth, weights)
    grown = np.maximum(growth(surrogate.size(parameters - surrogate.anchor)), 1e-3)
    cva_scale, pfe_scale = np.maximum(
        [weights[: surrogate.form.dates] @ surrogate.epe_scale, surrogate.pfe_scale], 1e-30
    )
    return cva / grown / cva_scale, peak / grown / pfe_scale, by_date / grown[:, None] / pfe_scale


def covering(cva: Floats, by_date: Floats, step: float, reach: float) -> Warrant:
    return Warrant(_CVA_MARGIN * float(cva.max()), _PFE_MARGIN * by_date.max(axis=0), step, reach)
