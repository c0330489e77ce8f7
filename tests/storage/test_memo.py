import sqlite3
from contextlib import closing
from itertools import count

from app.storage.memo import ReadMemo
from app.storage.sqlite_file import SqliteFile
from tests.caller import Caller, ok, refused, sales


def test_a_read_is_repeated_only_after_a_commit(tmp_path):
    file = SqliteFile(tmp_path / "store.db")
    file.prepare(busy_seconds=1)
    reads = count()
    with closing(ReadMemo(file, busy_seconds=1)) as memo, closing(sqlite3.connect(file.path)) as writer:
        assert [memo.get(key, lambda: next(reads)) for key in "aab"] == [0, 0, 1]
        writer.execute("BEGIN")
        writer.execute("CREATE TABLE sales (units)")
        assert memo.get("a", lambda: next(reads)) == 0
        writer.commit()
        assert [memo.get(key, lambda: next(reads)) for key in "ba"] == [2, 3]


def test_a_decision_sees_each_change_by_another_replica_at_once(api):
    def version():
        return [ok(replica.decide("order", service_level=0.9))["version"] for _ in range(3)]

    api.learn(sales(100))
    with Caller(api.context.settings.store) as replica:
        assert version() == [1, 1, 1]
        api.finish(api.submit())
        assert version() == [2, 2, 2]
        ok(api.post("/v1/models/shop/versions/1/activate"))
        assert version() == [1, 1, 1]
        api.delete("/v1/models/shop").raise_for_status()
        refused(replica.decide("order", service_level=0.9), 404, "model_not_found")
