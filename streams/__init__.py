"""Kafka, files and the simulator: where events come from and where results go."""
