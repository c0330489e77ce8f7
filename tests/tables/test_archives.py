import bz2
import gzip
import io
import struct
import tarfile
import tracemalloc
import zipfile
import zlib

import pytest

from app.errors import Invalid, TooLarge
from tests.caller import parquet
from tests.tables.dialects import archive, parts_of, workbook
from tests.tables.uploads import codes, uploaded

SALES = b"artikel;menge\nSchraube;4\nMutter;9\n"
ROWS = [("Schraube", 4), ("Mutter", 9)]


def with_last_entry(content, offset, form, value):
    """Changes a field of the last entry in the archive's directory."""
    changed = bytearray(content)
    struct.pack_into(form, changed, content.rindex(b"PK\x01\x02") + offset, value)
    return bytes(changed)


def tar():
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as packed:
        packed.addfile(tarfile.TarInfo("a.csv"))
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("Verkäufe", SALES),
        ("notes.txt", SALES),
        ("a.csv.gz", gzip.compress(SALES, mtime=0)),
        ("a.parquet", parquet({"artikel": ["Schraube", "Mutter"], "menge": [4, 9]})),
    ],
    ids=range(4),
)
def test_the_table_is_found_among_system_files_and_documents(name, content):
    system = {"out/": b"", f"__MACOSX/out/._{name}": b"\0\5", "out/.DS_Store": b"\0", "out\\Thumbs.db": b"\0"}
    upload = uploaded(archive(system | {f"out/{name}": content}))
    assert (upload.table.rows(), codes(upload), upload.read_as["compression"]) == (ROWS, [], "zip")
    documents = {"README.txt": "a,b\nc,d", "Hinweise.txt": "Stand Mai, ohne\nRetouren, netto", "terms.pdf": "%PDF"}
    upload = uploaded(archive(documents | {name: content}))
    assert (upload.table.rows(), codes(upload)) == (ROWS, ["files_skipped"])


REFUSED = {
    "several tables: 'mai.csv', 'juni.txt'": archive({"mai.csv": SALES, "juni.txt": SALES}),
    "'mai.csv' in the zip archive is empty": archive({"mai.csv": ""}),
    "no file": archive({}),
    "no table, only 'readme.md'": archive({"readme.md": "Hello"}),
    "another zip": archive({"inner.zip": archive({"a.csv": SALES})}),
    "another gzip": gzip.compress(gzip.compress(SALES)),
    "password": with_last_entry(archive({"a.csv": SALES}), 8, "<H", 1),
    "Deflate": archive({"a.csv": SALES}, zipfile.ZIP_BZIP2),
    "cut short": archive({"a.csv": SALES})[:-30],
    "damaged": with_last_entry(archive({"a.csv": SALES}), 16, "<I", 0),
    "xlsb": archive({"xl/workbook.bin": "", "[Content_Types].xml": ""}),
    "tar archive": tar(),
    "bzip2": bz2.compress(SALES),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_bad_archive_is_refused_with_its_cause(cause):
    with pytest.raises(Invalid, match=cause):
        uploaded(REFUSED[cause])


@pytest.mark.parametrize("beside", [{}, parts_of(workbook({"S": [["a"], [1]]}))], ids=["zip", "xlsx"])
def test_a_bomb_is_not_unpacked_whatever_size_it_states(beside):
    bomb = SALES + b"x;1\n" * (10 << 20)
    honest = archive(beside | {"a.csv": bomb})
    lying = with_last_entry(honest, 24, "<I", len(SALES))
    lying_twice = with_last_entry(lying, 16, "<I", zlib.crc32(SALES))
    tracemalloc.start()
    try:
        for content, refusal in ((honest, TooLarge), (lying, Invalid), (lying_twice, Invalid)):
            with pytest.raises(refusal):
                uploaded(content, limits={"max_upload_mb": 1})
        assert tracemalloc.get_traced_memory()[1] < len(bomb) / 3
    finally:
        tracemalloc.stop()
