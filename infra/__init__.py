"""PostgreSQL, metrics, HTTP and the local stack."""
