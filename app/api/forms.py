"""The forms that a reply can take besides JSON."""

from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import Depends, Query, Request, Response

CSV, PARQUET = "text/csv", "application/vnd.apache.parquet"
OR_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {CSV: {"schema": {"type": "string"}}}}}


def accepts_csv(request: Request) -> bool:
    """Whether CSV is named, and before JSON."""
    return CSV in request.headers.get("accept", "").lower().partition("application/json")[0]


async def _wants_csv(
    request: Request,
    format: Annotated[Literal["json", "csv"] | None, Query(description="`csv` is like Accept: text/csv.")] = None,
) -> bool:
    return accepts_csv(request) if format is None else format == "csv"


def download(content: bytes, name: str) -> Response:
    disposition = f'attachment; filename="{name.encode("ascii", "ignore").decode()}.csv"'
    if not name.isascii():
        disposition += f"; filename*=UTF-8''{quote(name)}.csv"
    return Response(content, media_type=CSV, headers={"Content-Disposition": disposition})


WantsCsv = Annotated[bool, Depends(_wants_csv)]
