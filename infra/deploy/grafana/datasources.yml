# Written by `python -m generate`.
apiVersion: 1
datasources:
- name: xvamon Prometheus
  type: prometheus
  uid: xvamon-prometheus
  access: proxy
  url: http://prometheus:9090
  jsonData:
    timeInterval: 5s
- name: xvamon PostgreSQL
  type: grafana-postgresql-datasource
  uid: xvamon-postgres
  access: proxy
  url: postgres:5432
  user: xvamon_grafana
  secureJsonData:
    password: $GRAFANA_DATABASE_PASSWORD
  jsonData:
    database: xvamon
    sslmode: disable
    postgresVersion: 1500
    maxOpenConns: 5
