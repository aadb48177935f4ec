"""A worker's HTTP routes."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from xvamon.infra.health import Readiness, Watchdog
from xvamon.infra.metrics import Metrics
from xvamon.infra.settings import HttpSettings


class CannotListenError(Exception):
    """The HTTP address is taken, or is not this machine's."""


def application(readiness: Readiness, watchdog: Watchdog, metrics: Metrics) -> web.Application:
    async def healthz(_: web.Request) -> web.Response:
        if (age := watchdog.computation_age()) > watchdog.seconds / 2:
            return web.json_response({"healthy": False, "reason": f"computing for {age:.0f} s"}, status=503)
        return web.json_response({"healthy": True})

    async def readyz(_: web.Request) -> web.Response:
        reasons = readiness.reasons
        return web.json_response({"ready": not reasons, "reasons": reasons}, status=503 if reasons else 200)

    async def scrape(_: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    app = web.Application()
    app.add_routes([web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", scrape)])
    return app


@asynccontextmanager
async def serving(app: web.Application, settings: HttpSettings) -> AsyncIterator[str]:
    """Serves for as long as the block runs, and gives the URL."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, settings.host, settings.port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise CannotListenError(
                f"cannot listen on {settings.host}:{settings.port}: {cause}; set XVAMON_HTTP_PORT or XVAMON_HTTP_HOST"
            ) from None
        yield f"http://{settings.host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
