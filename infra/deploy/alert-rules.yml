# increase() misses what a counter gained before its first scrape, so rules on rare events also ask whether a process
# that has just started has counted any.
groups:
  - name: xvamon-limits
    rules:
      - alert: XvamonLimitBreached
        # A limit has no series while it passes between workers. That must not look as if it had cleared.
        expr: |
          max by (limit) (xvamon_limit_status) == 2
          or (max by (limit) (last_over_time(xvamon_limit_status[5m])) == 2 unless on (limit) xvamon_limit_status)
        labels: {severity: critical, team: credit}
        annotations:
          summary: "Limit {{ $labels.limit }} is breached"

      - alert: XvamonBreachesWithoutSeries
        expr: |
          sum(xvamon_limits{status="breached"}) - (count(xvamon_limit_status == 2) or vector(0)) > 0
        labels: {severity: critical, team: credit}
        annotations:
          summary: "{{ $value }} more limits are breached than alerts.max_limit_series lets the workers name"

  - name: xvamon-service
    rules:
      - alert: XvamonWorkerDown
        expr: up{job="xvamon"} == 0 or absent(up{job="xvamon"})
        for: 1m
        labels: {severity: critical, team: operations}
        annotations:
          summary: '{{ with $labels.instance }}Worker {{ . }} cannot be scraped{{ else }}No worker is known{{ end }}'

      - alert: XvamonWorkerNotReady
        expr: xvamon_ready == 0
        for: 5m
        labels: {severity: critical, team: operations}
        annotations:
          summary: "Worker {{ $labels.instance }} is not ready; its /readyz says why"

      - alert: XvamonMarketStale
        expr: max(xvamon_market_stale) == 1
        for: 1m
        labels: {severity: critical, team: operations}
        annotations:
          summary: "Quotes have stopped, so figures and statuses rest on an old market"

      - alert: XvamonInputLag
        expr: xvamon_input_lag_seconds > 10
        for: 1m
        labels: {severity: critical, team: operations}
        annotations:
          summary: "Worker {{ $labels.instance }} is {{ $value | humanizeDuration }} behind its input"

      - alert: XvamonSurrogateDrift
        expr: |
          sum by (kind) (increase(xvamon_audits_beyond_bound_total[15m]))
            / (sum by (kind) (increase(xvamon_audit_error_ratio_count{measure="cva"}[15m])) >= 100)
          > 0.01
        for: 5m
        labels: {severity: warning, team: operations}
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.kind }} audits find an error beyond its bound"

      - alert: XvamonDeadLetters
        expr: |
          increase(xvamon_dead_letters_total[15m]) > 0
          or (xvamon_dead_letters_total > 0 and on (job, instance) time() - process_start_time_seconds < 900)
        labels: {severity: warning, team: operations}
        annotations:
          summary: "Worker {{ $labels.instance }} has refused messages; xvamon dead-letters shows them"

      - alert: XvamonAlertsDelayed
        expr: max by (subscription) (xvamon_alert_oldest_seconds) > 300
        labels: {severity: critical, team: operations}
        annotations:
          summary: "An alert to {{ $labels.subscription }} has waited {{ $value | humanizeDuration }}"

      - alert: XvamonAlertsAbandoned
        expr: |
          sum by (subscription) (
            increase(xvamon_alert_deliveries_total{outcome="abandoned"}[15m]) > 0
            or (
              xvamon_alert_deliveries_total{outcome="abandoned"} > 0
              and on (job, instance) time() - process_start_time_seconds < 900
            )
          )
        labels: {severity: critical, team: operations}
        annotations:
          summary: "Alerts to {{ $labels.subscription }} were abandoned; the deliveries table says why"
