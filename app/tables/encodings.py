"""From a file's bytes to UTF-8."""

import codecs
import re
from contextlib import suppress

from charset_normalizer import from_bytes

from app.errors import Invalid
from app.tables.cells import unreadable
from app.tables.options import ReadingContext

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
SAMPLE_BYTES = 1 << 20
MOST_WORDS = 2000
WORD_BYTES = 200
CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
LOST_TEXT = re.compile(rb"\0(?:\0{63}|(?<=[0-9]\0)\0*+[0-9])")
"""NULs that may stand where data was: a long run of them, or any inside a number."""
WESTERN = ("äöüß", "àâæçéèêëîïôœùûü", "áéíóúüñ", "áâãàçéêíóôõú", "àèéìòù", "æøåé", "åäöéš", "áðéíóúýþæö")
CENTRAL = ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž")
ALPHABETS = {
    "cp1252": WESTERN,
    "cp1250": CENTRAL,
    "cp1254": ("çğıiöşüâ\u0307",),
    "cp1257": ("āčēģīķļņšūž", "ąčęėįšųūž"),
    "cp850": WESTERN,
    "mac_roman": WESTERN,
}
"""For each Latin code page, from the likeliest, the extra letters of the languages that are written in it."""
OTHER_SCRIPTS = ["cp1251", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "big5", "cp949"]
SIGNS = re.compile(r"[€£¥°§©®™µ×–—‘’“”«»…\xa0]|(?<![a-z])[½¼¾º¿¡]|(?<=[m\d])[²³]")


def as_utf8(content: bytes, context: ReadingContext) -> bytes:
    """With no byte-order mark, and with \\n or \\r\\n at the ends of lines."""
    marked = next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    encoding = marked or context.asked.encoding or _detected(content, context)
    try:
        encoding = codecs.lookup(encoding).name
        if encoding != "utf-8":
            content = content.decode(encoding).encode()
        elif not content.isascii():
            for _ in codecs.iterdecode(
                (content[at : at + SAMPLE_BYTES] for at in range(0, len(content), SAMPLE_BYTES)), encoding
            ):
                pass
    except UnicodeError:
        raise _unknown(f"The file is not all {encoding} text.") from None
    except (LookupError, ValueError):
        raise _unknown(f"There is no encoding {encoding!r}.") from None
    if b"\0" in content:
        content = _without_nuls(content, context)
    context.read_as["encoding"] = encoding
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        content = re.sub(rb"\r+\n|\r", b"\n", content)
    if not content or content.isspace():
        raise Invalid("empty_file", "The body is empty. Send the file itself, as with curl --data-binary @file.")
    return content


def _without_nuls(content: bytes, context: ReadingContext) -> bytes:
    """Some programs pad fields, or the end of a file, with them."""
    _refuse_binary(content)
    if lost := LOST_TEXT.search(content.rstrip(b"\0")):
        line = content.count(b"\n", 0, lost.start()) + 1
        raise unreadable(f"Line {line} has NUL bytes where data may have been lost. Correct it, or export it again.")
    count, line = content.count(0), content.count(b"\n", 0, content.index(0)) + 1
    context.warn("text_skipped", f"{count} NUL bytes were left out, from line {line} on.")
    return content.replace(b"\0", b"")


def _refuse_binary(content: bytes) -> None:
    head = content[:SAMPLE_BYTES].rstrip(b"\0")
    controls = len(head) - len(head.translate(None, CONTROL_BYTES))
    if not head or 100 * controls > len(head) or 3 * head.count(0) > 2 * len(head):
        raise unreadable("The file is not text. Send CSV, TSV, xlsx, xls, ods, Parquet, JSON or JSON Lines.")


def _unmarked_utf16(head: bytes) -> str | None:
    """NULs fall on one side of its pairs of bytes. Unlike stray ones, they are many, or go with each line end."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= 4 * min(even, odd) + 1:
        return None
    encoding = "utf-16-le" if odd > even else "utf-16-be"
    line_ends, share = head.count("\n".encode(encoding)), max(even, odd) / len(head)
    # In Chinese or Japanese, NULs are fewer, and the byte of a line end is also half of some letters.
    are_many = share > (1 / 8 if line_ends else 1 / 5)
    return encoding if are_many or 2 * line_ends > head.count(b"\n") else None


def _detected(content: bytes, context: ReadingContext) -> str:
    if encoding := _unmarked_utf16(content[:2000]):
        return encoding
    if b"\0" in content:
        _refuse_binary(content)
    if content.isascii():
        return "utf-8"
    try:
        content.decode()
    except UnicodeDecodeError as error:
        # JSON is often one long line.
        start = max(content.rfind(b"\n", 0, error.start), error.start - WORD_BYTES, 0)
        line = content.count(b"\n", 0, error.start) + 1
        if len(re.findall(r"[^\x00-\x7f]", content[:start][:SAMPLE_BYTES].decode(errors="ignore"))) > 3:
            raise _unknown(f"Line {line} is not UTF-8, though the text before it is.") from None
        return _code_page(content[start : start + SAMPLE_BYTES], line, context)
    return "utf-8"


def _code_page(sample: bytes, line: int, context: ReadingContext) -> str:
    """A file does not say which it is in, so a guess always comes with a warning that shows its effect."""
    if not (settled := context.settled.get("encoding", "utf")).startswith("utf"):
        return settled
    words = [word for word in dict.fromkeys(re.split(rb"[\x00-\x2f:;]+", sample)) if not word.isascii()][:MOST_WORDS]
    joined = b" ".join(words)
    # Other scripts have whole words with no ASCII letter or digit.
    has_latin = 2 * sum(re.search(rb"[A-Za-z0-9]", word) is not None or len(word) < 3 for word in words) >= len(words)
    guess = _latin(joined) if has_latin else None
    if guess is None and (best := from_bytes(joined, cp_isolation=OTHER_SCRIPTS).best()) and best.coherence > 0.1:
        guess = best.encoding
    if guess is None:
        raise _unknown(f"Line {line} is not UTF-8, and its code page is unclear.")
    shown = b" ".join(words[:4]).decode(guess, "replace")[:80]
    context.warn(
        "encoding_assumed",
        f"The file is not UTF-8, and was read as {guess}, which gives {shown!r}. "
        "If that is wrong, send it again with `encoding`.",
    )
    return guess


def _latin(words: bytes) -> str | None:
    """The code page in which the letters are those of one language, or else of any Western ones."""
    letters = {}
    for name in ALPHABETS:
        with suppress(UnicodeDecodeError):
            text = words.decode(name)
            if not re.search(r"[a-z][À-ÖØ-Þ][a-z]", text):
                letters[name] = {letter for letter in SIGNS.sub("", text.lower()) if not letter.isascii()}
    fitting = [name for name, found in letters.items() if any(found <= set(one) for one in ALPHABETS[name])]
    mixed = [name for name, found in letters.items() if found <= set("".join(ALPHABETS[name]))]
    return next(iter(fitting + mixed), None)


def _unknown(cause: str) -> Invalid:
    detail = f"{cause} Save it as UTF-8, or give `encoding`, such as cp1252, cp1250, cp1251, big5 or gbk."
    return Invalid("unknown_encoding", detail, field="encoding")
