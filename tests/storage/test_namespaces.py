from contextlib import closing
from uuid import uuid4

import pytest
import sqlalchemy as sa

from app.errors import Unavailable
from app.settings import Settings
from app.storage.database import Database
from app.storage.migrate import migrate
from tests.conftest import POSTGRESQL, in_schema, postgresql_database

pytestmark = pytest.mark.skipif(not POSTGRESQL, reason="TEST_POSTGRESQL_URL is not set")


def migrate_at(url):
    with closing(Database(Settings(database_url=url))) as database:
        migrate(database)


def test_a_role_that_lacks_a_right_is_told_which_and_needs_no_more_than_a_schema_of_its_own():
    role = f"fractile_test_{uuid4().hex}"
    with (
        postgresql_database() as url,
        sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as administrator,
    ):
        if not administrator.exec_driver_sql("SELECT current_setting('is_superuser')::boolean").scalar():
            pytest.skip("the tests' role cannot make roles")
        administrator.exec_driver_sql(f"CREATE ROLE {role}; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
        as_role = f"{url}?options=-crole%3D{role}"
        try:
            with pytest.raises(Unavailable, match=f"CREATE SCHEMA dbos AUTHORIZATION {role};") as refusal:
                migrate_at(as_role)
            administrator.exec_driver_sql(refusal.value.detail.rpartition(": ")[2])
            with pytest.raises(Unavailable, match=r"permission denied for schema public.*Grant that"):
                migrate_at(as_role)
            with pytest.raises(Unavailable, match=r"search path \(north\) has no schema"):
                migrate_at(in_schema(url, "north"))
            administrator.exec_driver_sql("CREATE SCHEMA south; CREATE TABLE south.datasets (theirs int)")
            with pytest.raises(Unavailable, match="Another program's tables"):
                migrate_at(in_schema(url, "south"))
            administrator.exec_driver_sql(f"DROP SCHEMA dbos; CREATE SCHEMA AUTHORIZATION {role}")
            migrate_at(as_role)
        finally:
            administrator.exec_driver_sql(f"DROP OWNED BY {role} CASCADE; DROP ROLE {role}")
