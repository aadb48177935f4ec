"""The steps of a cycle that compute. They run in one thread, off the event loop."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from xvamon.agents.inbox import Arrivals
from xvamon.agents.warm_up import warm_up
from xvamon.infra.metrics import Metrics
from xvamon.infra.store.claims import Claim
from xvamon.infra.store.dead_letters import Refusal
from xvamon.infra.trainer import TrainerProcess
from xvamon.models.market.builder import MarketBuilder
from xvamon.models.market.snapshot import Snapshot
from xvamon.models.monitor import Monitor
from xvamon.models.surrogates.fleet import Audit
from xvamon.schemas.events import MarketEvent
from xvamon.schemas.results import Breach
from xvamon.schemas.risk import Exposure, Sensitivities
from xvamon.streams.decoding import refuse

log = logging.getLogger(__name__)

CHECK_SECONDS, PUBLISH_SECONDS = 0.03, 0.004
"""Budgets of this thread's processor time, so that a busy machine slows every stage alike and starves none. What does
not fit waits for the next cycle, so that a shock does not hold up the ticks behind it."""
BEHIND = "the worker is behind its input, so the market or the book may be out of date, and no limit changes status"


def _budget(seconds: float) -> Callable[[], bool]:
    deadline = time.thread_time() + seconds
    return lambda: time.thread_time() < deadline


class Cycle:
    def __init__(self, builder: MarketBuilder, monitor: Monitor, trainer: TrainerProcess, metrics: Metrics) -> None:
        self.builder, self.monitor, self._trainer, self._metrics = builder, monitor, trainer, metrics
        self.book_lock = threading.Lock()
        """Held to change the book, and by another thread to read it."""
        self.checked: Snapshot | None = None
        """The market of the last finished check. No plan that it outdates is left in the valuer."""
        self._restarts = 0
        self._ts = datetime.min.replace(tzinfo=UTC)

    def restore_market(self, events: list[MarketEvent]) -> None:
        warm_up()
        for event in events:
            try:
                self.builder.apply(event)
            except ValueError as error:  # the settings have changed since it was accepted
                log.warning("a stored tick is left out: %s", error)

    def take_over(self, claim: Claim, statuses: list[Breach]) -> None:
        self.monitor.own(claim.covers)
        self.monitor.restore(statuses)

    def apply(self, arrivals: Arrivals) -> list[Refusal]:
        with self._metrics.stage.labels("apply").time():
            return self._apply(arrivals)

    def _apply(self, arrivals: Arrivals) -> list[Refusal]:
        refusals = []
        for ticks in arrivals.ticks:
            refusals += ticks.refused
            for tick, record in ticks.accepted:
                try:
                    self.builder.apply(tick)
                except ValueError as error:
                    refusals.append(refuse(record, str(error), tick.ts))
        if arrivals.book:
            with self.book_lock:
                for event in arrivals.book:  # checked before they were stored
                    self.monitor.book.apply(event)
        # A result is stamped with the newest event that it answers, as in a replay. One in the future does not count.
        now = datetime.now(UTC)
        self._ts = max([self._ts, *(event.ts for event in arrivals.book if event.ts <= now)])
        return refusals

    def check(self, current: bool) -> list[Breach]:
        with self._metrics.stage.labels("snapshot").time():
            snapshot = self.builder.snapshot()
        if snapshot is None:
            return []
        monitor = self.monitor
        self._metrics.snapshots.inc(snapshot is not monitor.snapshot)
        self._ts = max(self._ts, snapshot.ts)
        monitor.hold_statuses, monitor.outside_problems = not current, [] if current else [BEHIND]
        with self._metrics.stage.labels("check").time():
            found = monitor.check(snapshot, self._ts, datetime.now(UTC), _budget(CHECK_SECONDS))
        self.checked = snapshot
        return found

    def publish(self) -> list[Exposure | Sensitivities]:
        with self._metrics.stage.labels("publish").time():
            return self.monitor.publish(self._ts, datetime.now(UTC), _budget(PUBLISH_SECONDS))

    def report(self) -> None:
        monitor, metrics = self.monitor, self._metrics
        metrics.limits.update(monitor.standings())
        for source, count in monitor.counts().items():
            metrics.netting_sets.labels(source).set(count)
        metrics.waiting_trades.set(len(monitor.book.waiting()))
        metrics.networks.set(int((monitor.valuer.fleet.bank.entries["hidden"] > 0).sum()))
        metrics.trainer_restarts.inc((restarts := self._trainer.restarts) - self._restarts)
        self._restarts = restarts
        metrics.market_stale.set(monitor.stale(datetime.now(UTC)))
        if monitor.snapshot:
            metrics.market_time.set(monitor.snapshot.ts.timestamp())

    def train(self) -> None:
        """Installs the networks that are ready, and gives the trainer its next batch."""
        if self.monitor.snapshot:
            with self._metrics.stage.labels("train").time():
                self.monitor.train(wait=False)

    def audit(self) -> bool:
        """Revalues one netting set that a surrogate answers for. False if there is none."""
        with self._metrics.stage.labels("audit").time():
            return self.monitor.valuer.audit()

    def take_audits(self) -> list[tuple[datetime, Audit]]:
        """Those made since the last call, in spare time or to confirm a status."""
        waiting = self.monitor.valuer.fleet.audits
        audits = [waiting.popleft() for _ in range(len(waiting))]
        for audit in audits:
            self._metrics.count_audit(audit)
        return [(self._ts, audit) for audit in audits]
