# For `promtool test rules`. Every series has one sample a minute.
rule_files: [../../../infra/deploy/alert-rules.yml]

tests:
  - name: a breach fires from its first sample until it eases, and a warning never does
    interval: 1m
    input_series:
      - {series: 'xvamon_limit_status{limit="L1", instance="a"}', values: 0 1 2 2 1 0}
      - {series: 'xvamon_limit_status{limit="L2", instance="a"}', values: 1x5}
    alert_rule_test:
      - {alertname: XvamonLimitBreached, eval_time: 1m}
      - alertname: XvamonLimitBreached
        eval_time: 2m
        exp_alerts: &breached
          - exp_labels: {limit: L1, severity: critical, team: credit}
            exp_annotations: {summary: Limit L1 is breached}
      - {alertname: XvamonLimitBreached, eval_time: 4m}

  - name: a breach stays one alert while it passes to another worker, which then clears it
    interval: 1m
    input_series:
      - {series: 'xvamon_limit_status{limit="L1", instance="a"}', values: 2 2 stale}
      - {series: 'xvamon_limit_status{limit="L1", instance="b"}', values: _ _ _ 2 0}
    alert_rule_test:
      - {alertname: XvamonLimitBreached, eval_time: 2m, exp_alerts: *breached}
      - {alertname: XvamonLimitBreached, eval_time: 3m, exp_alerts: *breached}
      - {alertname: XvamonLimitBreached, eval_time: 4m}

  - name: breaches beyond the cap are counted, even if no limit has a series
    interval: 1m
    input_series:
      - {series: 'xvamon_limits{status="breached"}', values: 1 4 3}
      - {series: 'xvamon_limit_status{limit="L1"}', values: 2 2 stale}
    alert_rule_test:
      - {alertname: XvamonBreachesWithoutSeries, eval_time: 0m}
      - alertname: XvamonBreachesWithoutSeries
        eval_time: 1m
        exp_alerts: &unnamed
          - exp_labels: {severity: critical, team: credit}
            exp_annotations: {summary: 3 more limits are breached than alerts.max_limit_series lets the workers name}
      - {alertname: XvamonBreachesWithoutSeries, eval_time: 2m, exp_alerts: *unnamed}

  - name: a worker is down after more than one missed scrape, or when there is none
    interval: 1m
    input_series:
      - {series: 'up{job="xvamon", instance="a"}', values: 1 0 1 0 0 stale}
      - {series: 'up{job="other", instance="b"}', values: 0x7}
    alert_rule_test:
      - {alertname: XvamonWorkerDown, eval_time: 1m}
      - alertname: XvamonWorkerDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: xvamon, instance: a, severity: critical, team: operations}
            exp_annotations: {summary: Worker a cannot be scraped}
      - alertname: XvamonWorkerDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: xvamon, severity: critical, team: operations}
            exp_annotations: {summary: No worker is known}

  - name: a start is not an outage
    interval: 1m
    input_series:
      - {series: 'xvamon_ready{instance="a"}', values: 0 0 0 1 0x6}
    alert_rule_test:
      - {alertname: XvamonWorkerNotReady, eval_time: 2m}
      - alertname: XvamonWorkerNotReady
        eval_time: 9m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical, team: operations}
            exp_annotations: {summary: Worker a is not ready; its /readyz says why}

  - name: a stale market is one alert for all workers
    interval: 1m
    input_series:
      - {series: 'xvamon_market_stale{instance="a"}', values: 0 1 1 0}
      - {series: 'xvamon_market_stale{instance="b"}', values: 0 1 1 0}
    alert_rule_test:
      - {alertname: XvamonMarketStale, eval_time: 1m}
      - alertname: XvamonMarketStale
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, team: operations}
            exp_annotations: {summary: "Quotes have stopped, so figures and statuses rest on an old market"}
      - {alertname: XvamonMarketStale, eval_time: 3m}

  - name: lag must last
    interval: 1m
    input_series:
      - {series: 'xvamon_input_lag_seconds{instance="a"}', values: 30 1 30 90}
    alert_rule_test:
      - {alertname: XvamonInputLag, eval_time: 2m}
      - alertname: XvamonInputLag
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical, team: operations}
            exp_annotations: {summary: Worker a is 1m 30s behind its input}

  - name: drift is a share of the audits of one kind
    interval: 1m
    input_series:
      - {series: 'xvamon_audit_error_ratio_count{measure="cva", kind="network"}', values: 0+100x20}
      - {series: 'xvamon_audit_error_ratio_count{measure="peak_pfe", kind="network"}', values: 0+100x20}
      - {series: 'xvamon_audits_beyond_bound_total{kind="network"}', values: 0+4x20}
      - {series: 'xvamon_audit_error_ratio_count{measure="cva", kind="anchor"}', values: 0+1000x20}
      - {series: 'xvamon_audits_beyond_bound_total{kind="anchor"}', values: 0+4x20}
    alert_rule_test:
      - alertname: XvamonSurrogateDrift
        eval_time: 20m
        exp_alerts:
          - exp_labels: {kind: network, severity: warning, team: operations}
            exp_annotations: {summary: 4% of network audits find an error beyond its bound}

  - name: a few audits prove no drift
    interval: 1m
    input_series:
      - {series: 'xvamon_audit_error_ratio_count{measure="cva", kind="network"}', values: 0+2x20}
      - {series: 'xvamon_audits_beyond_bound_total{kind="network"}', values: 0+1x20}
    alert_rule_test:
      - {alertname: XvamonSurrogateDrift, eval_time: 20m}

  - name: dead letters fire for a while, even those from before a worker's first scrape
    interval: 1m
    input_series:
      - {series: 'xvamon_dead_letters_total{instance="a"}', values: 3x20 4x20}
      - {series: 'xvamon_dead_letters_total{instance="b"}', values: 0x41}
      - {series: 'process_start_time_seconds{instance="a"}', values: 0x41}
      - {series: 'process_start_time_seconds{instance="b"}', values: 0x41}
    alert_rule_test:
      - alertname: XvamonDeadLetters
        eval_time: 1m
        exp_alerts: &refused
          - exp_labels: {instance: a, severity: warning, team: operations}
            exp_annotations: {summary: Worker a has refused messages; xvamon dead-letters shows them}
      - {alertname: XvamonDeadLetters, eval_time: 20m}
      - {alertname: XvamonDeadLetters, eval_time: 21m, exp_alerts: *refused}
      - {alertname: XvamonDeadLetters, eval_time: 40m}

  - name: a retry is no alert, but a long wait or giving up is
    interval: 1m
    input_series:
      - {series: 'xvamon_alert_oldest_seconds{subscription="desk", instance="a"}', values: 0+60x7}
      - {series: 'xvamon_alert_oldest_seconds{subscription="desk", instance="b"}', values: 0+60x7}
      - {series: 'xvamon_alert_deliveries_total{subscription="desk", outcome="failed"}', values: 0+1x7}
      - {series: 'xvamon_alert_deliveries_total{subscription="desk", outcome="abandoned"}', values: 0x6 1}
    alert_rule_test:
      - {alertname: XvamonAlertsDelayed, eval_time: 5m}
      - alertname: XvamonAlertsDelayed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {subscription: desk, severity: critical, team: operations}
            exp_annotations: {summary: An alert to desk has waited 6m 0s}
      - {alertname: XvamonAlertsAbandoned, eval_time: 6m}
      - alertname: XvamonAlertsAbandoned
        eval_time: 7m
        exp_alerts:
          - exp_labels: {subscription: desk, severity: critical, team: operations}
            exp_annotations: {summary: Alerts to desk were abandoned; the deliveries table says why}
