"""Kafka and PostgreSQL on this machine, for the demo, the load test and the tests."""
