"""Checks of this machine: the HTTP address, the folders that we write to, and the demo's tools."""

import errno
import os
import socket
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from platformdirs import user_cache_path

from xvamon.doctor.findings import Finding
from xvamon.infra.local.kafka import missing_tool
from xvamon.infra.settings import HttpSettings
from xvamon.settings import Settings, model_folder


def check_http(settings: HttpSettings) -> Iterator[Finding]:
    address = f"{settings.host}:{settings.port}"
    try:
        places = socket.getaddrinfo(
            settings.host or None, settings.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        for family, *_, place in places:
            socket.create_server(place, family=family).close()
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        fix = {
            errno.EADDRINUSE: "If your worker has it, all is well. Otherwise stop what does, or set XVAMON_HTTP_PORT.",
            errno.EACCES: "Set XVAMON_HTTP_PORT to 1024 or more.",
        }.get(number, "Set XVAMON_HTTP_HOST to an address of this machine.")
        cause = os.strerror(number).lower() if number > 0 else "the name is not known"
        yield Finding("http", "problem", f"Cannot listen on {address}: {cause}.", fix)
    else:
        yield Finding("http", "ok", f"{address} is free.")


def check_folders(settings: Settings) -> Iterator[Finding]:
    compiled = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("xvamon") / "numba")
    for contents, folder, variable, cost in [
        ("Trained surrogates", model_folder(settings), "XVAMON_SURROGATES_STORE", "every start trains them again"),
        ("Compiled kernels", compiled, "NUMBA_CACHE_DIR", "a start may be slow, or fail"),
    ]:
        if obstacle := _obstacle(folder.absolute()):
            text = f"{contents} cannot be kept in {folder}, so {cost}: {obstacle}."
            yield Finding("folders", "warning", text, f"Set {variable} to a folder that this user can write to.")
        else:
            yield Finding("folders", "ok", f"{contents} are kept in {folder}")
    yield Finding("folders", "ok", f"The Grafana and Prometheus files are in {files('xvamon.infra') / 'deploy'}")


def check_demo() -> Iterator[Finding]:
    if reason := missing_tool():
        text = f"{reason}, so the demo will use an in-memory cluster in place of Apache Kafka."
        fix = "Install Java 17 or later and Maven (on Debian: apt-get install default-jdk-headless maven)."
        yield Finding("demo", "warning", text, fix)
    else:
        yield Finding("demo", "ok", "Apache Kafka can run here.")


def _obstacle(folder: Path) -> str | None:
    """Why the folder cannot be written to, or made."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not os.access(nearest, os.F_OK) or not nearest.is_dir():
        return f"{nearest} is not a folder"
    return None if os.access(nearest, os.W_OK | os.X_OK) else f"{nearest} is not writable"
