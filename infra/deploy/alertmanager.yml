route:
  receiver: operations
  group_by: [alertname]  # so a shock that breaches many limits is one notification
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    - matchers: ['team="credit"']
      receiver: credit

inhibit_rules:
  # A worker that lags is not ready either.
  - source_matchers: ['alertname="XvamonInputLag"']
    target_matchers: ['alertname="XvamonWorkerNotReady"']
    equal: [instance]

# Until a receiver is given an address, its alerts show only on Alertmanager's page. For example:
#   - name: credit
#     webhook_configs:
#       - url: https://desk.example.com/alertmanager
receivers:
  - name: credit
  - name: operations
