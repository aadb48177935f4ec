"""What can be checked of the Docker files with no Docker engine."""

import json
import re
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
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / SERVICES["worker"]["build"]["dockerfile"]).read_text()
PROMETHEUS = ROOT / SERVICES["prometheus"]["volumes"][0].partition(":")[0]


def mounts(service):
    """The repository's files, by their paths in the container."""
    pairs = (volume.split(":")[:2] for volume in SERVICES[service].get("volumes", ()))
    return {target: ROOT / source for source, target in pairs if source.startswith("./")}


def address(service):
    return f"{service}:{SERVICES[service]['ports'][0].rpartition(':')[2]}"


def settings_of(service):
    """As if each required variable were set as the manual says."""
    given = SERVICES[service]["environment"].items()
    return load_settings(environ={name: re.sub(r"\${\w+:\?.*}", "0f" * 16, text) for name, text in given})


def test_ports_are_published_on_loopback_only():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert len(published) == 6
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
    commands = typer.main.get_command(app).commands
    assert [commands[name].make_context(name, arguments).info_name for name, *arguments in lines] == ["run", "simulate"]


def test_the_image_compiles_what_make_install_does():
    assert re.search(r"^RUN python (.*)", DOCKERFILE, re.MULTILINE)[1] in (ROOT / "Makefile").read_text()


@pytest.mark.parametrize("name", SERVICES)
def test_all_that_a_service_names_exists(name):
    service = SERVICES[name]
    for source in (volume.partition(":")[0] for volume in service.get("volumes", ())):
        assert (ROOT / source).exists() if source.startswith("./") else source in COMPOSE["volumes"]
    for other, wait in service.get("depends_on", {}).items():
        assert "healthcheck" in SERVICES[other] or wait["condition"] != "service_healthy"
    assert set(re.findall(r"file=([^']+)", str(service.get("command")))) <= mounts(name).keys()


def test_the_token_has_no_default_and_prometheus_is_given_it():
    (job,) = yaml.safe_load(PROMETHEUS.read_text())["scrape_configs"]
    (secret,) = SERVICES["prometheus"]["secrets"]
    assert job["authorization"] == {"credentials_file": f"/run/secrets/{secret}"}
    variable = COMPOSE["secrets"][secret]["environment"]
    assert SERVICES["worker"]["environment"]["XVAMON_HTTP_TOKEN"].startswith(f"${{{variable}:?")


def test_prometheus_has_its_rules_and_finds_alertmanager():
    config = yaml.safe_load(PROMETHEUS.read_text())
    assert {f"/etc/prometheus/{name}" for name in config["rule_files"]} < mounts("prometheus").keys()
    assert config["alerting"]["alertmanagers"] == [{"static_configs": [{"targets": [address("alertmanager")]}]}]


def test_grafana_reaches_both_servers_with_the_role_that_is_made_for_it():
    text = mounts("grafana")["/etc/grafana/provisioning/datasources/xvamon.yml"].read_text()
    metrics, tables = yaml.safe_load(text)["datasources"]
    assert (metrics["url"], tables["url"]) == (f"http://{address('prometheus')}", address("postgres"))
    assert metrics["jsonData"]["timeInterval"] == yaml.safe_load(PROMETHEUS.read_text())["global"]["scrape_interval"]
    assert tables["jsonData"]["database"] == SERVICES["postgres"]["environment"]["POSTGRES_DB"]
    maker, variable = SERVICES["grafana-role"], tables["secureJsonData"]["password"].removeprefix("$")
    assert maker["command"][-1] == settings_of("worker").database.url
    assert maker["environment"][variable] == SERVICES["grafana"]["environment"][variable]
    assert f"CREATE ROLE {tables['user']}'" in mounts("grafana-role")["/role.sql"].read_text()


def test_grafana_finds_the_dashboards_and_they_find_their_sources_and_each_other():
    files = mounts("grafana")
    sources = yaml.safe_load(files["/etc/grafana/provisioning/datasources/xvamon.yml"].read_text())["datasources"]
    (provider,) = yaml.safe_load(files["/etc/grafana/provisioning/dashboards/xvamon.yml"].read_text())["providers"]
    folder = provider["options"]["path"]
    boards = {f"{folder}/{path.name}": json.loads(path.read_text("utf-8")) for path in files[folder].glob("*.json")}
    assert SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"] in boards
    used = re.findall(r'"datasource": {"type": "(.*?)", "uid": "(.*?)"}', json.dumps(boards))
    assert set(used) == {(source["type"], source["uid"]) for source in sources}
    linked = set(re.findall(r'"/d/([\w-]+)', json.dumps(boards)))
    assert linked and linked <= {board["uid"] for board in boards.values()}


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
