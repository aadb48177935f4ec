# Written by `python -m generate`.
apiVersion: 1
providers:
- name: xvamon
  folder: xvamon
  type: file
  options:
    path: /etc/grafana/xvamon
