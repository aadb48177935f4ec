"""The limits overview. The counterparty's dashboard has its two tables too."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from generate.grafana.panels import ANY_IS_BAD, ANY_IS_DOUBTFUL, board, figure, history, rows, utilisation_history
from generate.grafana.sources import Sql, key_of, promql

LATE_SECONDS = 15
_LATE = f"s.stored_at < now() - make_interval(secs => {LATE_SECONDS})"
_INHERITED = "s.members && ARRAY(SELECT netting_set FROM exposures WHERE doubtful)"
_COUNTERPARTY = "coalesce(s.counterparty, n.counterparty)"
_SCOPE = f"""{_COUNTERPARTY} AS "Counterparty", {key_of(_COUNTERPARTY)} AS "key",
    coalesce(s.netting_set, 'group ' || s.group_id) AS "Netting set or group" """
_LAST_ACKNOWLEDGEMENT = """LEFT JOIN LATERAL (
        SELECT id FROM breaches WHERE limit_id = s.limit_id ORDER BY sequence DESC LIMIT 1) AS latest ON true
    LEFT JOIN acknowledgements AS a ON a.breach_id = latest.id"""


def ranking(where: str = "true") -> Sql:
    return Sql(f"""
        SELECT s.limit_id AS "Limit", {_SCOPE},
            concat_ws(' ', s.metric, s.quote, 'from ' || s.from_tenor, 'to ' || s.to_tenor) AS "Measure",
            s.status AS "Status", s.utilisation AS "Utilisation", s.value AS "Figure", s.amount AS "Amount",
            nullif(s.increase, 0) AS "Of which temporary", s.amount - s.value AS "Headroom",
            a.name AS "Acknowledged by",
            concat_ws('; ', CASE WHEN s.value IS NULL THEN 'no figure' WHEN s.pending THEN 'an earlier figure' END,
                CASE WHEN s.partial THEN 'partial' END, CASE WHEN {_LATE} THEN 'its worker is silent' END,
                CASE WHEN {_INHERITED} THEN 'a netting set has problems' END,
                nullif(array_to_string(s.problems, '; '), '')) AS "Doubts"
        FROM limit_standings AS s LEFT JOIN netting_sets AS n USING (netting_set) {_LAST_ACKNOWLEDGEMENT}
        WHERE {where}
        ORDER BY s.status = 'breached' DESC, s.status = 'warning' DESC, s.utilisation DESC NULLS FIRST, 1 LIMIT 1000""")


def changes(where: str = "true") -> Sql:
    return Sql(f"""
        SELECT s.ts AS "Time", s.id AS "Change", {_SCOPE}, s.status AS "Status", s.utilisation AS "Utilisation",
            s.value AS "Figure", s.amount AS "Amount", s.cause AS "Cause",
            (SELECT string_agg(driver->>'name', ', ') FROM json_array_elements(s.message->'drivers') AS driver)
                AS "Moved by",
            a.name AS "Acknowledged by", a.comment AS "Comment"
        FROM breaches AS s LEFT JOIN netting_sets AS n USING (netting_set)
            LEFT JOIN acknowledgements AS a ON a.breach_id = s.id
        WHERE $__timeFilter(s.ts) AND {where} ORDER BY s.ts DESC, s.sequence DESC LIMIT 500""")


def _count(condition: str, joins: str = "") -> Sql:
    """With no limits reported there is no row, so a book that nobody watches does not read as zero breaches."""
    return Sql(f"SELECT count(*) FILTER (WHERE {condition}) FROM limit_standings AS s {joins} HAVING count(*) > 0")


def overview() -> Dashboard:
    fullest = """max by (limit) (xvamon_limit_utilisation)
        and topk(10, max by (limit) (xvamon_limit_utilisation @ end()))"""
    return board(
        "xvamon-limits",
        "Limits",
        figure("Breached", _count("status = 'breached'"), "Limits that are breached now.", levels=ANY_IS_BAD),
        figure(
            "Unacknowledged",
            _count("status = 'breached' AND a.breach_id IS NULL", _LAST_ACKNOWLEDGEMENT),
            "Breaches in force that nobody has acknowledged.",
            levels=ANY_IS_BAD,
        ),
        figure("In warning", _count("status = 'warning'"), "Limits past their warning level.", levels=ANY_IS_DOUBTFUL),
        figure(
            "Doubtful",
            _count(f"value IS NULL OR pending OR partial OR cardinality(problems) > 0 OR {_LATE} OR {_INHERITED}"),
            "Limits whose figure is missing, partial, out of date or has problems. The table says which.",
            levels=ANY_IS_DOUBTFUL,
        ),
        figure(
            "Report age",
            Sql("SELECT CAST(extract(epoch FROM now() - min(stored_at)) AS float8) FROM limit_standings"),
            "Time since the slowest worker reported its limits.",
            "s",
            [(LATE_SECONDS, "red")],
        ),
        figure(
            "Market age",
            promql("time() - min(xvamon_market_timestamp_seconds > 0)"),
            "Time since the newest quote, on the worker that is furthest behind.",
            "s",
        ),
        rows("Limits, the worst first", ranking(), "The first 1,000. Amounts are in the base currency.", height=12),
        utilisation_history(
            "The ten fullest limits", promql(fullest, "{{limit}}"), "As ranked at the range's end.", 16
        ),
        history(
            "Limits in warning or breached",
            promql('sum by (status) (xvamon_limits{status!="cleared"})', "{{status}}"),
        ),
        rows("Changes of status", changes(), "The latest 500 in the time range."),
    )
