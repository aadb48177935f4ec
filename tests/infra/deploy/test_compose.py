"""What can be checked of the Docker files with no Docker engine."""

import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import typer.main
import yaml

from xvamon.cli import app
from xvamon.settings import load_settings

ROOT = Path(__file__).parents[3]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / SERVICES["worker"]["build"]["dockerfile"]).read_text()
PROMETHEUS = ROOT / SERVICES["prometheus"]["volumes"][0].partition(":")[0]


def settings_of(service):
    return load_settings(environ=SERVICES[service]["environment"])


def test_ports_are_published_on_loopback_only():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert len(published) == 4
    assert all(port.startswith("127.0.0.1:") for port in published)


@pytest.mark.parametrize("service", ["worker", "simulator"])
def test_kafka_advertises_the_address_that_its_clients_are_given(service):
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    assert f"INSIDE://{settings_of(service).kafka.brokers}" in advertised


def test_the_worker_has_the_database_s_name_and_login():
    url = urlsplit(settings_of("worker").database.url)
    server = SERVICES[url.hostname]["environment"]
    assert (url.username, url.path[1:]) == (server["POSTGRES_USER"], server["POSTGRES_DB"])
    assert SERVICES["worker"]["environment"]["PGPASSWORD"] == server["POSTGRES_PASSWORD"]


def test_every_command_line_parses():
    lines = [service["command"] for service in SERVICES.values() if "build" in service]
    (warm_up,) = [line for line in DOCKERFILE.splitlines() if line.startswith("RUN xvamon")]
    lines += [shlex.split(part)[1:] for part in warm_up.removeprefix("RUN").partition(">")[0].split("|")]
    commands = typer.main.get_command(app).commands
    assert [commands[name].make_context(name, arguments).info_name for name, *arguments in lines] == [
        "run",
        "simulate",
        "simulate",
        "replay",
    ]


def test_the_build_context_holds_every_package_folder():
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"].values()
    assert {f"!{folder}/" for folder in folders} <= set((ROOT / ".dockerignore").read_text().split())


def test_prometheus_accepts_its_configuration_and_scrapes_the_worker(unavailable, tmp_path):
    (job,) = yaml.safe_load(PROMETHEUS.read_text())["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"worker:{settings_of('worker').http.port}"]}]
    if not shutil.which("promtool"):
        unavailable("promtool is not installed")
    copy = shutil.copytree(PROMETHEUS.parent, tmp_path / "deploy") / PROMETHEUS.name
    (token := tmp_path / "token").touch()  # the real one exists only in the container
    copy.write_text(copy.read_text().replace(job["authorization"]["credentials_file"], str(token)))
    subprocess.run(["promtool", "check", "config", copy], check=True)
