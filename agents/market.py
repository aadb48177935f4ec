"""Brings the market to the risk agent: the stored checkpoint, and then every tick since."""

from xvamon.agents.inbox import Inbox
from xvamon.agents.services import Services
from xvamon.infra.store.market import Checkpoint
from xvamon.streams.strays import StrayGate
from xvamon.streams.ticks import TickReader


async def read_market(
    services: Services, reader: TickReader, gate: StrayGate, checkpoint: Checkpoint, inbox: Inbox
) -> None:
    async def read() -> None:
        if new := [place for place in services.probe.places(checkpoint.topic) if place not in reader.positions]:
            reader.read_also(await services.probe.resume_points(new, checkpoint.offsets))
        if ticks := await reader.read():
            services.metrics.ticks.inc(len(ticks.accepted) + len(ticks.refused))
            gate.sift(ticks)
            await inbox.add_ticks(ticks)

    while True:
        await services.persist("reading ticks", read)
