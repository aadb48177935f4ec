"""Keeps every netting set's figures current: by its surrogate where that is trusted, else by the reference engine."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from xvamon.models.arrays import Floats, Ints
from xvamon.models.exposure.adjustments import OwnSide, credit_sensitivities
from xvamon.models.exposure.contributions import cva_by_trade
from xvamon.models.exposure.engine import Detail, Valuation, value
from xvamon.models.exposure.grid import profile_days
from xvamon.models.exposure.layout import BLOCKS, ENE, EPE, PFE
from xvamon.models.exposure.model import Reads
from xvamon.models.exposure.plan import plan_of, resolve_portfolio
from xvamon.models.exposure.sensitivities import quote_jacobian
from xvamon.models.exposure.settings import EngineSettings
from xvamon.models.figures import Figures, Source
from xvamon.models.market.conventions import Conventions
from xvamon.models.market.snapshot import Snapshot
from xvamon.models.portfolio import Portfolio
from xvamon.models.positions import Change, Position
from xvamon.models.standing import Counterparties, market_problems, own_problems
from xvamon.models.surrogates.settings import SurrogateSettings
from xvamon.schemas.risk import ErrorEstimate, Exposure, Profile, Sensitivities

_UNCONVERGED = "rates are too volatile over this horizon for the engine's series: late dates are inexact"
_NOT_FINITE = "the valuation overflowed, so every trade is left out: check the volatilities and mean reversions"


class Valuer:
    """Call `advance` with each snapshot, then `revalue` the rows that it leaves pending."""

    def __init__(
        self, conventions: Conventions, engine: EngineSettings, surrogates: SurrogateSettings, trainer: Any = None
    ) -> None:
        self.figures = Figures()
        self._conventions, self._engine = conventions, engine
        self._positions: dict[str, Position] = {}
        self._readers: defaultdict[Reads, set[int]] = defaultdict(set)
        self._market_problems: dict[Reads, tuple[str, ...]] = {}
        self._own_problems: tuple[str, ...] = ()
        self._counterparties = Counterparties()
        self._party: Ints = np.zeros(0, np.int64)
        self._snapshot: Snapshot
        self._own: OwnSide
        self._dates: list[Any] = []

    def put(self, portfolio: Portfolio) -> None:
        """Adds a netting set, or replaces its trades and terms."""
        row = self.figures.add(portfolio.id)
        if portfolio.id in self._positions:
            self._forget(self._positions[portfolio.id])
        self._positions[portfolio.id] = Position(portfolio, row)
        if len(self._party) < len(self.figures.npv):
            self._party = np.append(self._party, np.zeros(len(self.figures.npv) - len(self._party), np.int64))
        self._party[row] = self._counterparties.row(portfolio.counterparty)

    def drop(self, netting_set: str) -> None:
        self._forget(self._positions.pop(netting_set))
        self.figures.drop(netting_set)

    def _forget(self, position: Position) -> None:
        if reads := position.reads:
            self._readers[reads].discard(position.row)
            if not self._readers[reads]:
                del self._readers[reads], self._market_problems[reads]
        position.valuation = None
        self.figures.source[position.row] = Source.PENDING

    def advance(self, snapshot: Snapshot) -> None:
        figures, change = self.figures, Change(self._snapshot, snapshot) if self._dates else None
        if not self._dates or self._dates[0] != snapshot.date:
            figures.set_days(profile_days(snapshot.date, self._engine.dates))
            self._dates = (np.datetime64(snapshot.date) + figures.days).tolist()
        self._snapshot = snapshot
        for position in self._positions.values() if change and change.may_outdate_plans else ():
            if change and position.plan and change.outdates(position.plan):
                self._forget(position)
                position.plan = None
        for reads, rows in self._readers.items():
            if change and change.moves(reads):
                figures.source[list(rows)] = Source.PENDING
            if (problems := market_problems(reads, snapshot)) != self._market_problems[reads]:
                self._market_problems[reads] = problems
                figures.problems_version[list(rows)] += 1
        if (problems := own_problems(self._engine.own, snapshot)) != self._own_problems:
            self._own_problems = problems
            figures.problems_version += 1
        discount_curve = f"CURVE/{self._conventions.overnight(snapshot.base).name}"
        self._own = OwnSide(snapshot, self._engine.own, discount_curve, figures.days)
        self._renew_credit()
        if self._positions:
            self._sum_up(slice(None))

    def _renew_credit(self) -> None:
        if changed := self._counterparties.renew(self._snapshot.credit, self.figures.days):
            self.figures.problems_version[np.isin(self._party, changed)] += 1

    def _sum_up(self, rows: slice) -> None:
        figures, party = self.figures, self._party[rows]
        figures.cva[rows] = np.einsum("rd,rd->r", figures.epe[rows], self._counterparties.weights[party])
        figures.dva[rows] = np.einsum("rd,d->r", figures.ene[rows], self._own.weights)
        figures.peak_pfe[rows] = figures.pfe[rows].max(axis=1)
        figures.partial[rows] = figures.unpriced[rows] | ~self._counterparties.known[party]

    def revalue(self, netting_set: str) -> None:
        """Renews a row with the reference engine."""
        position, figures, snapshot = self._positions[netting_set], self.figures, self._snapshot
        self._renew_credit()
        row, before = position.row, self.problems(netting_set)
        plan = position.plan = position.plan or plan_of(position.portfolio, snapshot, self._conventions, figures.days)
        valuation = value(plan.simulated, snapshot, self._engine) if plan.simulated else None
        self._forget(position)
        position.valuation, position.problems, figures.unpriced[row] = valuation, plan.problems, plan.unpriced
        figures.epe[row] = figures.ene[row] = figures.pfe[row] = figures.npv[row] = 0
        if valuation:
            self._readers[valuation.reads].add(row)
            if valuation.reads not in self._market_problems:
                self._market_problems[valuation.reads] = market_problems(valuation.reads, snapshot)
            measures = valuation.out.measures
            if np.isfinite(measures).all():
                for profile, measure in (figures.epe, EPE), (figures.ene, ENE), (figures.pfe, PFE):
                    profile[row, : measures.shape[1]] = np.maximum(measures[measure], 0)
                figures.npv[row] = valuation.npv
                position.problems += () if valuation.converged else (_UNCONVERGED,)
            else:
                position.problems, figures.unpriced[row] = (*plan.problems, _NOT_FINITE), True
        figures.source[row], figures.cva_bound[row], figures.pfe_bound[row] = Source.REFERENCE, 0, 0
        figures.problems_version[row] += self.problems(netting_set) != before
        self._sum_up(slice(row, row + 1))

    def problems(self, netting_set: str) -> tuple[str, ...]:
        position, credit = self._positions[netting_set], self._counterparties.problems
        party = self._party[position.row]
        market = self._market_problems[position.reads] if position.reads else ()
        theirs = credit[party] if party < len(credit) else ()
        return tuple(dict.fromkeys(position.problems + market + theirs + self._own_problems))

    def blocks(self, netting_set: str) -> tuple[str, ...]:
        reads = self._positions[netting_set].reads
        return reads.blocks if reads else ()

    def train(self, by_priority: Sequence[str], wait: bool) -> None:
        pass

    def audit(self) -> None:
        pass

    def close(self) -> None:
        pass

    def _heading(self, position: Position, ts: datetime, problems: Iterable[str]) -> dict[str, Any]:
        return {
            "netting_set": position.portfolio.id,
            "ts": ts,
            "valuation_date": self._snapshot.date,
            "currency": self._snapshot.base,
            "engine": "surrogate" if self.figures.source[position.row] == Source.SURROGATE else "reference",
            "problems": list(dict.fromkeys([*self.problems(position.portfolio.id), *problems])),
            "snapshot": self._snapshot.id,
            "book_version": position.portfolio.version,
        }

    def exposure(
        self, netting_set: str, ts: datetime, problems: Iterable[str] = (), contributions: bool = False
    ) -> Exposure:
        position, figures = self._positions[netting_set], self.figures
        assert position.plan, "a pending row has no message"
        row, party, valuation = position.row, self._party[position.row], position.valuation
        count = len(figures.days if self._engine.dates else position.plan.days)
        epe, ene, pfe = figures.epe[row, :count], figures.ene[row, :count], figures.pfe[row, :count]
        weights, further, error, shares = self._counterparties.weights[party], None, None, None
        if valuation and _NOT_FINITE not in position.problems:
            out = valuation.out
            padded = np.zeros((len(out.further_quantiles), count))
            padded[:, : len(out.pfe_error)] = np.maximum(out.further_quantiles, 0)
            further = dict(zip(map(str, self._engine.further_quantiles), padded.tolist(), strict=True)) or None
            by_block = weights[: len(out.pfe_error)] @ out.block_epe
            error = ErrorEstimate(
                cva=float(by_block.std(ddof=1) / BLOCKS**0.5), peak_pfe=float(out.pfe_error[pfe.argmax()])
            )
        if contributions:
            shares = dict.fromkeys(position.portfolio.trades, 0.0)
            if position.plan.simulated and error:
                resolved = resolve_portfolio(position.portfolio, self._snapshot, self._conventions)
                shares |= cva_by_trade(position.plan.simulated, resolved, self._snapshot, self._engine, weights)
        return Exposure(
            **self._heading(position, ts, problems),
            **self._own.adjustments(self._counterparties.survival[party], weights, epe, ene)._asdict(),
            counterparty=position.portfolio.counterparty,
            partial=bool(figures.partial[row]),
            npv=float(figures.npv[row]),
            cva=float(figures.cva[row]),
            dva=float(figures.dva[row]),
            peak_pfe=float(figures.peak_pfe[row]),
            current_exposure=float(epe[0]),
            profile=Profile(
                dates=self._dates[:count], epe=epe.tolist(), ene=ene.tolist(), pfe=pfe.tolist(), pfe_at=further
            ),
            simulation_error=error,
            cva_by_trade=shares,
        )

    def sensitivities(self, netting_set: str, ts: datetime, problems: Iterable[str] = ()) -> Sensitivities:
        position, figures = self._positions[netting_set], self.figures
        row, cva, peak_pfe = position.row, {}, {}
        if position.valuation and position.plan and position.plan.simulated and _NOT_FINITE not in position.problems:
            if not len(position.valuation.out.jacobian):
                position.valuation = value(position.plan.simulated, self._snapshot, self._engine, Detail.DERIVATIVES)
            keys, chain = quote_jacobian(position.valuation.reads, self._snapshot)
            gradients = _gradients(position.valuation, self._counterparties.weights[self._party[row]])
            cva, peak_pfe = (dict(zip(keys, values, strict=True)) for values in (gradients @ chain).tolist())
            name = position.portfolio.counterparty
            for key, change in credit_sensitivities(
                self._snapshot.credit, name, figures.days, figures.epe[row]
            ).items():
                cva[key] = cva.get(key, 0.0) + change
        return Sensitivities(**self._heading(position, ts, problems), cva=cva, peak_pfe=peak_pfe)


def _gradients(valuation: Valuation, weights: Floats) -> Floats:
    """Of CVA and peak PFE: (2, parameters)."""
    jacobian, pfe = valuation.out.jacobian, valuation.out.measures[PFE]
    return np.stack([weights[: len(pfe)] @ jacobian[:, EPE], jacobian[pfe.argmax(), PFE] * (pfe.max() > 0)])
