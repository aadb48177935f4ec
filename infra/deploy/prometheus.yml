global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alert-rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: xvamon
    authorization:
      credentials_file: /run/secrets/http_token
    static_configs:
      - targets: ["worker:6066"]
