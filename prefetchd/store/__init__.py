"""The history and the rules in SQLite or PostgreSQL."""
