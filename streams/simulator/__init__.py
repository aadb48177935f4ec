"""A seeded, invented market and book of any size, for the demo, load tests and benchmarks."""
