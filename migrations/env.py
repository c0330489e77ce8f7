"""Run by Alembic on the connection that `app.storage.migrate` has opened and locked."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table="fractile_version")
context.run_migrations()
