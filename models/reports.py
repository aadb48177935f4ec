"""A netting set's figures as messages."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
from msgspec.structs import replace

from xvamon.models.arrays import Floats
from xvamon.models.exposure.adjustments import OwnSide
from xvamon.models.exposure.layout import BLOCKS
from xvamon.models.figures import Figures, Source
from xvamon.models.market.snapshot import Snapshot
from xvamon.models.positions import Position
from xvamon.models.wrong_way.assessment import Assessment
from xvamon.schemas.risk import ErrorEstimate, Exposure, Profile, Sensitivities


def error_bound(figures: Figures, row: int) -> ErrorEstimate:
    return ErrorEstimate(cva=float(figures.cva_bound[row]), peak_pfe=float(figures.peak_bound[row]))


@dataclass(frozen=True)
class Report:
    """What all the messages of one snapshot share."""

    figures: Figures
    snapshot: Snapshot
    dates: list[date]
    own: OwnSide
    further_quantiles: tuple[float, ...]

    def exposure(
        self,
        position: Position,
        ts: datetime,
        problems: Iterable[str],
        survival: Floats,
        weights: Floats,
        cva_by_trade: dict[str, float] | None,
    ) -> Exposure:
        """`survival` and the loss `weights` are the counterparty's, by date."""
        f, row, valuation = self.figures, position.row, position.valuation
        heading, count, further, error = self._heading(position, ts, problems), f.length[row], None, None
        epe, ene, pfe = f.epe[row, :count], f.ene[row, :count], f.pfe[row, :count]
        coverage = valuation.overlay.coverage if valuation and valuation.overlay else {}
        if valuation and position.finite and heading["engine"] == "reference":
            run = valuation.out
            padded = np.zeros((len(run.further_quantiles), count))
            padded[:, : len(run.pfe_error)] = np.maximum(run.further_quantiles, 0)
            further = dict(zip(map(str, self.further_quantiles), padded.tolist(), strict=True)) or None
            cva_error = (weights[: len(run.pfe_error)] @ run.block_epe).std(ddof=1) / BLOCKS**0.5
            error = ErrorEstimate(cva=float(cva_error), peak_pfe=float(run.pfe_error[pfe.argmax()]))
        exposure = Exposure(
            **heading,
            **self.own.adjustments(survival, weights, epe, ene)._asdict(),
            counterparty=position.portfolio.counterparty,
            partial=bool(f.partial[row]),
            npv=float(f.npv[row]),
            cva=float(f.cva[row]),
            dva=float(f.dva[row]),
            peak_pfe=float(f.peak_pfe[row]),
            current_exposure=float(epe[0]),
            profile=Profile(
                dates=self.dates[:count], epe=epe.tolist(), ene=ene.tolist(), pfe=pfe.tolist(), pfe_at=further
            ),
            error_bound=error_bound(f, row) if heading["engine"] == "surrogate" else None,
            simulation_error=error,
            training_coverage=min(coverage.values()) if coverage else None,
            cva_by_trade=cva_by_trade,
        )
        return self._with_firm(exposure, position.wrong_way) if position.wrong_way else exposure

    def sensitivities(
        self, position: Position, ts: datetime, problems: Iterable[str], cva: dict[str, float], pfe: dict[str, float]
    ) -> Sensitivities:
        return Sensitivities(**self._heading(position, ts, problems), cva=cva, peak_pfe=pfe)

    def _heading(self, position: Position, ts: datetime, problems: Iterable[str]) -> dict[str, Any]:
        return {
            "netting_set": position.portfolio.id,
            "ts": ts,
            "valuation_date": self.snapshot.date,
            "currency": self.snapshot.base,
            "engine": "surrogate" if self.figures.source[position.row] == Source.SURROGATE else "reference",
            "problems": list(dict.fromkeys(problems)),
            "snapshot": self.snapshot.id,
            "book_version": position.portfolio.version,
        }

    def _with_firm(self, exposure: Exposure, assessment: Assessment) -> Exposure:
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
            **adjustments._replace(cva_first_to_default=assessment.first_to_default(self.snapshot.credit))._asdict(),
            cva_uncorrelated=assessment.uncorrelated,
            default_probability=chance,
            simulation_error=exposure.simulation_error and replace(exposure.simulation_error, cva=assessment.error),
        )
