"""Unpacks gzip and zip files, a block at a time, so that one that is too large is never in memory."""

import copy
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from app.errors import Invalid, listing
from app.limits import Limits
from app.tables.cells import unreadable
from app.tables.options import ReadingContext

BLOCK_BYTES = 1 << 22
MOST_ENTRIES = 100_000
ENCRYPTED_FLAG = 1
SYSTEM_FILE = re.compile(r"(?i)(^|/)(__MACOSX/|\.[^./]|~\$|thumbs\.db$|desktop\.ini$)")
DOCUMENT = re.compile(
    r"(?i)\.(md|rst|pdf|rtf|docx?|odt|html?|xml|xsd|ini|log|png|jpe?g|gif|md5|sha\d*)$"
    r"|(^|/)_?(read[ _-]?me|licen[cs]e|manifest|metadata|success)[^/.]*(\.txt|\.json)?$"
)
PROSE_BYTES = 4096


def is_gzip(content: bytes) -> bool:
    return content.startswith(b"\x1f\x8b")


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def gunzipped(content: bytes, limits: Limits) -> bytes:
    """It is unpacked twice: first only to be measured, as it may be a thousand times its size."""
    try:
        file, size = gzip.GzipFile(fileobj=io.BytesIO(content)), 0
        while block := file.read(BLOCK_BYTES):
            size += len(block)
            limits.check_upload(size)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise unreadable("The gzip file is damaged or cut short. Send it again.") from None


def opened(content: bytes) -> ZipFile:
    # Opening it takes ten times the memory that its directory has in the file.
    if content.count(b"PK\x01\x02") > MOST_ENTRIES:
        raise unreadable(f"The zip archive holds over {MOST_ENTRIES:,} files. Send only the table.")
    with _refusing_damage():
        return ZipFile(io.BytesIO(content))


def blocks_of(zipped: ZipFile, entry: ZipInfo, limits: Limits) -> Iterator[bytes]:
    """An entry that is not of the size that its header states is refused."""
    if entry.flag_bits & ENCRYPTED_FLAG:
        raise unreadable("The zip archive has a password. Pack it without one, or send the file inside it.")
    # Python unpacks the other methods with no bound on the size of a block.
    if entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        raise unreadable("The zip archive is not packed with Deflate. Pack it with that, or send the file inside it.")
    limits.check_upload(entry.file_size)
    # Python stops at the stated size, and other readers do not. Asking for a byte more shows whether there is more.
    longer = copy.copy(entry)
    longer.file_size += 1
    size = 0
    with _refusing_damage(), zipped.open(longer) as file:
        while block := file.read(BLOCK_BYTES):
            size += len(block)
            yield block
    if size != entry.file_size:
        raise _damaged()


def only_table(zipped: ZipFile, context: ReadingContext) -> bytes:
    """The one file that is neither an operating system's nor a document about the data."""
    files = [entry for entry in zipped.infolist() if not _is_system_file(entry)]
    if not files:
        raise Invalid("empty_file", "The zip archive holds no file. Send one that holds a table.")
    tables = [entry for entry in files if not DOCUMENT.search(entry.filename)]
    if len(tables) > 1:
        tables = [entry for entry in tables if not _is_prose(zipped, entry, context.limits)] or tables
    if not tables:
        raise unreadable(f"The zip archive holds no table, only {_names(files)}. Send one that holds a table.")
    if len(tables) > 1:
        raise unreadable(f"The zip archive holds several tables: {_names(tables)}. Upload one, and append the others.")
    [table] = tables
    if not table.file_size:
        raise Invalid("empty_file", f"{table.filename!r} in the zip archive is empty. Export it again.")
    if others := [entry for entry in files if entry is not table]:
        context.warn("files_skipped", f"{table.filename!r} was read from the archive, and {_names(others)} left out.")
    content = io.BytesIO()
    content.writelines(blocks_of(zipped, table, context.limits))
    return content.getvalue()


def _is_system_file(entry: ZipInfo) -> bool:
    path = entry.filename.replace("\\", "/")
    return not path or path.endswith("/") or SYSTEM_FILE.search(path) is not None


def _is_prose(zipped: ZipFile, entry: ZipInfo, limits: Limits) -> bool:
    """A short text file in which no delimiter splits two lines into the same number of cells."""
    if PurePosixPath(entry.filename).suffix.lower() not in ("", ".txt") or entry.file_size > PROSE_BYTES:
        return False
    lines = b"".join(blocks_of(zipped, entry, limits)).splitlines()
    for delimiter in (rb"[\t;|]", rb",(?! )"):
        counts = [count for line in lines if (count := len(re.findall(delimiter, line)))]
        if len(set(counts)) < len(counts):
            return False
    return True


def _names(entries: list[ZipInfo]) -> str:
    return listing((entry.filename for entry in entries), 5)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (BadZipFile, zlib.error, OSError, EOFError, ValueError, OverflowError, RuntimeError):
        raise _damaged() from None


def _damaged() -> Invalid:
    return unreadable("The zip archive or workbook is damaged or cut short. Send it again.")
