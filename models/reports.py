"""A netting set's figures as messages."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from msgspec.structs import replace

from xvamon.models.arrays import Floats
from xvamon.models.exposure.adjustments import OwnSide
from xvamon.models.exposure.kernel import Output
from xvamon.models.exposure.layout import BLOCKS
from xvamon.models.figures import Figures
from xvamon.models.market.snapshot import Credit
from xvamon.models.wrong_way.assessment import Assessment
from xvamon.schemas.risk import ErrorEstimate, Exposure, Profile


def error_bound(figures: Figures, row: int) -> ErrorEstimate:
    return ErrorEstimate(cva=float(figures.cva_bound[row]), peak_pfe=float(figures.peak_bound[row]))


@dataclass(frozen=True)
class Report:
    """What all the messages of one snapshot share."""

    figures: Figures
    dates: list[date]
    own: OwnSide
    further_quantiles: tuple[float, ...]

    def exposure(
        self, row: int, count: int, survival: Floats, weights: Floats, run: Output | None, fields: Mapping[str, Any]
    ) -> Exposure:
        """On the first `count` dates. `run` is the reference engine's output, if the figures are from it."""
        f, further, error = self.figures, None, None
        epe, ene, pfe = f.epe[row, :count], f.ene[row, :count], f.pfe[row, :count]
        if run:
            padded = np.zeros((len(run.further_quantiles), count))
            padded[:, : len(run.pfe_error)] = np.maximum(run.further_quantiles, 0)
            further = dict(zip(map(str, self.further_quantiles), padded.tolist(), strict=True)) or None
            cva_error = (weights[: len(run.pfe_error)] @ run.block_epe).std(ddof=1) / BLOCKS**0.5
            error = ErrorEstimate(cva=float(cva_error), peak_pfe=float(run.pfe_error[pfe.argmax()]))
        return Exposure(
            **fields,
            **self.own.adjustments(survival, weights, epe, ene)._asdict(),
            partial=bool(f.partial[row]),
            npv=float(f.npv[row]),
            cva=float(f.cva[row]),
            dva=float(f.dva[row]),
            peak_pfe=float(f.peak_pfe[row]),
            current_exposure=float(epe[0]),
            profile=Profile(
                dates=self.dates[:count], epe=epe.tolist(), ene=ene.tolist(), pfe=pfe.tolist(), pfe_at=further
            ),
            error_bound=error_bound(f, row) if fields["engine"] == "surrogate" else None,
            simulation_error=error,
        )

    def with_firm(self, exposure: Exposure, assessment: Assessment, credit: Credit) -> Exposure:
        """Completes the message of a counterparty that can default on one day only."""
        epe, ene, chance = (
            np.array(exposure.profile.epe),
            np.array(exposure.profile.ene),
            assessment.default_probability(),
        )
        survival = 1 - chance * (self.figures.days >= assessment.horizon.day)
        adjustments = self.own.adjustments(survival, np.zeros(len(survival)), epe, ene)
        return replace(
            exposure,
            **adjustments._replace(cva_first_to_default=assessment.first_to_default(credit))._asdict(),
            cva_uncorrelated=assessment.uncorrelated,
            default_probability=chance,
            simulation_error=exposure.simulation_error and replace(exposure.simulation_error, cva=assessment.error),
        )
