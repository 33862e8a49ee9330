"""Alembic's entry point. prefetchd hands it an open transaction, so an upgrade is all or nothing."""

from alembic import context

context.configure(**context.config.attributes, transactional_ddl=True)
context.run_migrations()
