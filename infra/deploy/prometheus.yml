global:
  scrape_interval: 5s

scrape_configs:
  - job_name: xvamon
    static_configs:
      - targets: ["worker:6066"]
