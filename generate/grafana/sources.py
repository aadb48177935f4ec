"""The two data sources, queries for them, and the files that provision Grafana."""

from dataclasses import dataclass
from typing import Any, Literal, Self

from grafana_foundation_sdk.builders import prometheus
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.common import DataSourceRef
from grafana_foundation_sdk.models.prometheus import QueryEditorMode

PROMETHEUS = DataSourceRef("prometheus", "xvamon-prometheus")
POSTGRES = DataSourceRef("grafana-postgresql-datasource", "xvamon-postgres")

DATA_SOURCES = {
    "apiVersion": 1,
    "datasources": [
        {
            "name": "xvamon Prometheus",
            **PROMETHEUS.to_json(),
            "access": "proxy",
            "url": "http://prometheus:9090",
            "jsonData": {"timeInterval": "5s"},  # the scrape interval, which sizes $__rate_interval
        },
        {
            "name": "xvamon PostgreSQL",
            **POSTGRES.to_json(),
            "access": "proxy",
            "url": "postgres:5432",
            "user": "xvamon_grafana",
            "secureJsonData": {"password": "$GRAFANA_DATABASE_PASSWORD"},
            # Since Grafana 12.2, panels find the database's name only here.
            "jsonData": {"database": "xvamon", "sslmode": "disable", "postgresVersion": 1500, "maxOpenConns": 5},
        },
    ],
}
PROVIDERS = {
    "apiVersion": 1,
    "providers": [{"name": "xvamon", "folder": "xvamon", "type": "file", "options": {"path": "/etc/grafana/xvamon"}}],
}


@dataclass
class Sql(Dataquery):
    """A PostgreSQL query and its own builder. The SDK has neither."""

    text: str
    format: Literal["table", "time_series"] = "table"
    ref_id: str = "A"
    datasource = POSTGRES

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, Any]:
        query = {"rawSql": one_line(self.text), "format": self.format, "rawQuery": True, "editorMode": "code"}
        return query | {"refId": self.ref_id, "datasource": self.datasource}


def promql(expression: str, legend: str = "__auto") -> prometheus.Dataquery:
    query = prometheus.Dataquery().datasource(PROMETHEUS).editor_mode(QueryEditorMode.CODE)
    return query.expr(one_line(expression)).legend_format(legend).range()


def one_line(query: str) -> str:
    return " ".join(query.split())


def key_of(name: str) -> str:
    """SQL for the hexadecimal under which a name travels in variables and links.

    Quoting is not enough: Grafana expands macros after variables, so a name such as `US$fund(A)` would fail the query.
    """
    return f"encode(convert_to({name}, 'UTF8'), 'hex')"


def chosen(variable: str) -> str:
    """SQL for the name that a variable holds. `sqlstring` quotes whatever a link may have put there."""
    return f"convert_from(decode(${{{variable}:sqlstring}}, 'hex'), 'UTF8')"
