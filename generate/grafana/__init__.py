"""Grafana's dashboards and provisioning files, built with its Foundation SDK."""
