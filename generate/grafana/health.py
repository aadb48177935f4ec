"""Service and model health."""

from grafana_foundation_sdk.builders.dashboard import Dashboard, Row

from generate.grafana.panels import ANY_IS_BAD, ANY_IS_DOUBTFUL, board, figure, history, rows
from generate.grafana.sources import Sql, key_of, promql

_DEAD_LETTERS = """SELECT stored_at AS "Time", source AS "Source", reason AS "Reason" FROM dead_letters
    WHERE $__timeFilter(stored_at) ORDER BY stored_at DESC LIMIT 100"""
_AUDITS = """SELECT ts AS "Time", netting_set AS "Netting set", kind AS "Surrogate", excess AS "Error over bound",
        cva AS "CVA", cva_error AS "CVA error", peak_pfe AS "Peak PFE", peak_pfe_error AS "Peak PFE error"
    FROM surrogate_audits WHERE $__timeFilter(ts) ORDER BY excess DESC LIMIT 100"""
_DOUBTFUL = f"""
    SELECT netting_set AS "Netting set", n.counterparty AS "Counterparty", {key_of("n.counterparty")} AS "key",
        array_to_string(ARRAY(SELECT json_array_elements_text(message->'problems')), '; ') AS "Doubts"
    FROM exposures JOIN netting_sets AS n USING (netting_set) WHERE doubtful ORDER BY peak_pfe DESC LIMIT 500"""


def _rate(counter: str) -> str:
    return f"rate(xvamon_{counter}[$__rate_interval])"


def _p99(histogram: str, *labels: str) -> str:
    return f"histogram_quantile(0.99, sum by ({', '.join(('le', *labels))}) ({_rate(f'{histogram}_bucket')}))"


def health() -> Dashboard:
    return board(
        "xvamon-health",
        "Service and model health",
        figure(
            "Workers ready", promql("sum(xvamon_ready)"), "Those that have caught up.", "none", [(1, "green")], "red"
        ),
        figure("Workers down", promql('sum(1 - up{job="xvamon"})'), "Failed scrapes.", levels=ANY_IS_BAD),
        figure("Stale markets", promql("sum(xvamon_market_stale)"), "Workers with no recent quote.", levels=ANY_IS_BAD),
        figure(
            "Statuses held", promql("sum(xvamon_statuses_held)"), "Workers that may change none.", levels=ANY_IS_BAD
        ),
        figure(
            "Unstored changes",
            promql("sum(xvamon_unstored_breaches)"),
            "Changes of status that are waiting for PostgreSQL.",
            levels=ANY_IS_DOUBTFUL,
        ),
        figure(
            "Waiting trades",
            promql("max(xvamon_waiting_trades)"),
            "Their netting sets have not been declared, so they are in no figure.",
            levels=ANY_IS_DOUBTFUL,
        ),
        Row("Service"),
        history(
            "Input",
            promql(f"max({_rate('ticks_total')})", "ticks"),
            promql(f"avg({_rate('snapshots_total')})", "snapshots a worker"),
            promql(f"sum({_rate('book_events_total')})", "trade and reference events"),
            about="Every worker reads every tick. Under load, more ticks go into each snapshot.",
            unit="cps",
        ),
        history("Input lag", promql("xvamon_input_lag_seconds", "{{instance}}"), unit="s"),
        history("Messages not yet applied", promql("max by (topic) (xvamon_consumer_lag)", "{{topic}}")),
        history(
            "Time in each stage, 99th percentile",
            promql(_p99("stage_seconds", "stage"), "{{stage}}"),
            promql(_p99("breach_store_seconds"), "storing a change of status"),
            unit="s",
        ),
        history("Published", promql(f"sum by (topic) ({_rate('published_total')})", "{{topic}}"), unit="cps"),
        history(
            "Faults",
            promql(f"sum({_rate('retries_total')}) or 0 * sum(xvamon_ready)", "retries of Kafka or PostgreSQL"),
            promql(f"sum({_rate('fenced_writes_total')})", "fenced writes"),
            promql(f"sum({_rate('dead_letters_total')})", "dead letters"),
            promql(f"sum({_rate('trainer_restarts_total')})", "trainer restarts"),
            unit="cps",
        ),
        history(
            "Processor",
            promql('rate(process_cpu_seconds_total{job="xvamon"}[$__rate_interval])', "{{instance}}"),
            about="Of one core, without the trainer's process.",
            unit="percentunit",
        ),
        history("Memory", promql('process_resident_memory_bytes{job="xvamon"}', "{{instance}}"), unit="bytes"),
        history(
            "Oldest undelivered alert",
            promql("max by (subscription) (xvamon_alert_oldest_seconds)", "{{subscription}}"),
            about="By subscription. It is empty if there are none.",
            unit="s",
        ),
        rows("Dead letters", Sql(_DEAD_LETTERS), "The latest 100 refused messages in the time range.", height=7),
        Row("Models"),
        history(
            "Netting sets by the source of their figures",
            promql("sum by (source) (xvamon_netting_sets)", "{{source}}"),
            promql("sum(xvamon_networks)", "with a trained network"),
        ),
        history(
            "Surrogate error, 99th percentile",
            promql(_p99("audit_error_ratio", "measure", "kind"), "{{measure}}, {{kind}}"),
            about="As a share of the reference engine's figure, on the same market.",
            unit="percentunit",
        ),
        history(
            "Audits",
            promql("sum(" + _rate('audit_error_ratio_count{measure="cva"}') + ")", "all"),
            promql(f"sum({_rate('audits_beyond_bound_total')})", "beyond the error bound"),
            unit="cps",
        ),
        rows("Worst audits", Sql(_AUDITS), "Above 1, a surrogate was further off than its bound.", 14),
        rows("Doubtful figures", Sql(_DOUBTFUL), "Netting sets whose latest figures have problems.", 10),
    )
