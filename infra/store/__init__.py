"""PostgreSQL: the tables, and one module for each thing that is kept in them.

Functions that take a connection run inside the caller's transaction, and can be repeated after a lost commit.
"""
