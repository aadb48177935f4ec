"""Alembic's entry point. `database.migrate` hands it a connection that is already in a transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table="xvamon_version")
context.run_migrations()
