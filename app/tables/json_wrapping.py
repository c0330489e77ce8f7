"""Takes off what people and chat programs put around and into JSON: code fences and comments."""

import re

from app.tables.cells import unreadable
from app.tables.options import ReadingContext

OPENING_FENCE = re.compile(rb'(?:[^"\n`]{0,300}\n){0,10}? *```\w* *\r?\n')
"""After a quote, a fence could be inside a cell of a CSV file."""
FENCE = re.compile(rb"^ *```|```\s*\Z", re.MULTILINE)
COMMENT = rb"(?://|#)[^\n]*+|/\*(?s:.*?)\*/"
COMMENTS_THEN_JSON = re.compile(rb'(?:\s*+(?>%s))*+\s*+(?:\{\s*+"|\[\s*+(?:\{|//|/\*|#\s))' % COMMENT)
UP_TO_A_COMMENT = re.compile(rb'(?:[^"/#]++|"(?:[^"\\]++|\\.)*+")*+(%s)' % COMMENT)


def unfenced(text: bytes, context: ReadingContext) -> bytes:
    """What is inside a Markdown code fence, if the text has one at its start."""
    if not (opening := OPENING_FENCE.match(text)):
        return text
    closing = FENCE.search(text, opening.end())
    if closing is None:
        raise unreadable("The file opens a code fence and does not close it. Check that it is whole.")
    if b"```" in text[closing.end() :]:
        raise unreadable("The file has several code fences. Send only what is inside one of them.")
    context.warn("text_skipped", "The rows were taken from inside a code fence, and what is around it was left out.")
    return text[opening.end() : closing.start()]


def is_json(text: bytes) -> bool:
    return bool(re.match(rb"\s*(\{|\[\s*([\[\]{\"\d]|$))", text) or COMMENTS_THEN_JSON.match(text))


def without_comments(text: bytes, context: ReadingContext) -> bytes:
    """They become spaces, so that the parser's errors still name the right line and column."""
    if not any(start in text for start in (b"//", b"/*", b"#")) or not UP_TO_A_COMMENT.match(text):
        return text
    blanked, place, count = bytearray(text), 0, 0
    while found := UP_TO_A_COMMENT.match(text, place):
        place, count = found.end(), count + 1
        blanked[found.start(1) : place] = re.sub(rb"[^\n]", b" ", found[1])
    context.warn("text_skipped", f"{count} comments in the JSON were left out.")
    return bytes(blanked)
