"""How much one request may ask for. Each limit is checked before the memory that it guards is spent."""

from typing import Literal

from pydantic import Field, PositiveInt
from pydantic_settings import BaseSettings

from app.errors import Invalid, TooBusy, TooLarge

Limit = Literal[
    "upload_mb", "request_mb", "rows", "columns", "cells", "items", "figures", "nesting", "horizon", "program", "queued"
]

LONGEST_HORIZON = 5000
REFUSALS = {
    "upload_mb": (TooLarge, "The file, once unpacked, has over {} MB. Send it in parts"),
    "request_mb": (TooLarge, "The body has over {} MB. Send fewer items at a time"),
    "rows": (TooLarge, "The dataset would have over {} rows. Leave out old history, or sum it into periods"),
    "columns": (TooLarge, "The file has over {} columns. Leave out those that you do not need"),
    "cells": (TooLarge, "The dataset would have over {} cells. Leave out columns or old history"),
    "items": (Invalid, "The request has over {} items or candidates. Send fewer at a time"),
    "figures": (Invalid, "The request or its answer comes to over {} values. Ask for less at a time"),
    "nesting": (Invalid, "The JSON is nested more than {} deep. Check its brackets"),
    "horizon": (Invalid, "The horizon is over {} periods. Use a shorter one, or a longer period"),
    "program": (Invalid, "The program has over {} coefficients. Use a smaller one"),
    "queued": (TooBusy, "{} jobs are waiting. Try again later, check that a worker runs"),
}


class Limits(BaseSettings):
    max_upload_mb: PositiveInt = 1024
    max_request_mb: PositiveInt = 128
    max_rows: PositiveInt = 100_000_000
    max_columns: PositiveInt = 5000
    max_cells: PositiveInt = 400_000_000
    max_item_periods: PositiveInt = 50_000_000
    max_items: PositiveInt = 250_000
    max_figures: PositiveInt = 10_000_000
    max_nesting: PositiveInt = 16
    max_horizon: int = Field(400, ge=1, le=LONGEST_HORIZON)
    max_program: PositiveInt = 200_000
    max_queued: PositiveInt = 200

    def check(self, limit: Limit, found: float, field: str = "") -> None:
        if found > (most := getattr(self, f"max_{limit}")):
            kind, words = REFUSALS[limit]
            code = "too_large" if limit.endswith("_mb") else f"{limit}_limit"
            raise kind(code, f"{words.format(f'{most:,}')}, or raise FRACTILE_MAX_{limit.upper()}.", field=field)

    def check_upload(self, size: int) -> None:
        self.check("upload_mb", size / 2**20)

    def check_table(self, rows: int, columns: int) -> None:
        self.check("columns", columns)
        self.check("rows", rows)
        self.check("cells", rows * columns)
