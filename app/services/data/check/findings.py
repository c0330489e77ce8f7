"""What the check of a history finds, and which findings stop a training or an append."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import urlencode

import numpy as np
import polars as pl

from app.engine.arrays import Ints
from app.errors import Invalid, Mend, Notice, Pointer
from app.limits import Limits
from app.services.models.specification import FindingCode, Series, Specification

MOST_LISTED = 20
LOCATION_NAMES = re.compile(
    r"(?i)store|shop|location|warehouse|site|branch|plant|depot|outlet|filial|lager|werk|standort|magasin|magazz?[ij]"
    r"|entrep[oô]t|tienda|almac[eé]n|sucursal|loja|negozio|winkel"
)


@dataclass(frozen=True)
class Finding:
    code: FindingCode
    detail: str
    mend: Mend
    rows: Ints = field(default_factory=lambda: np.arange(0))
    """Their places in the table."""
    items: Ints = field(default_factory=lambda: np.arange(0))
    """Their rows in the panel. A decision warns on each of them."""
    refuses: bool = False
    """Whether it would make every order wrong, or is too likely a mistake to go on unasked."""
    of_an_append: bool = False
    """Whether it can be seen only while the rows are being appended."""


@dataclass(frozen=True)
class Occasion:
    """Why a history is read. A stored history is always served, so only a training or an append is refused."""

    model: str = "{name}"
    limits: Limits = field(default_factory=Limits)
    trains: bool = False
    new_rows: int = 0
    """So many rows at the end of the table are being appended."""
    accepted: Collection[str] = ()
    """The findings that this append goes on despite."""


@dataclass(frozen=True)
class Check:
    """One run of the check, and what it has found so far."""

    specification: Specification
    occasion: Occasion
    row_numbers: Ints | None
    """Each row's place in the dataset, if some were left out of the table."""
    dataset_rows: int
    location: str | None
    """The key, or else any column, that is named like a store or a warehouse."""
    year: str | None = None
    """The column of years beside the time, if there is one."""
    findings: list[Finding] = field(default_factory=list)

    @classmethod
    def of(cls, table: pl.DataFrame, specification: Specification, occasion: Occasion) -> "Check":
        """It will see only the rows that have a time and a key."""
        assert specification.series is not None
        used = (specification.time, specification.target, *specification.known_ahead)
        labels = [name for name, dtype in table.schema.items() if dtype in (pl.String, pl.Int64) and name not in used]
        location = next(filter(LOCATION_NAMES.search, [*specification.series.keys, *labels]), None)
        check = cls(specification, occasion, None, len(table), location)
        if gapped := [name for name in (check.time, *check.series.keys) if table[name].null_count()]:
            is_whole = table.select(pl.all_horizontal(table[name].is_not_null() for name in gapped)).to_series()
            return replace(check, row_numbers=np.flatnonzero(is_whole))
        return check

    @property
    def series(self) -> Series:
        assert self.specification.series is not None
        return self.specification.series

    @property
    def time(self) -> str:
        assert self.specification.time is not None
        return self.specification.time

    @property
    def first_new_row(self) -> int:
        """The place in the table from which rows are being appended."""
        stored = self.dataset_rows - self.occasion.new_rows
        return stored if self.row_numbers is None else int(np.searchsorted(self.row_numbers, stored))

    def wants(self, code: FindingCode) -> bool:
        return code not in self.series.accept

    def report(self, finding: Finding) -> None:
        """Raises the finding if it stops this training, or concerns rows that are being appended."""
        if finding.refuses and self.wants(finding.code):
            if self.occasion.trains:
                go_on = f'To go on as it is, train with `"accept": ["{finding.code}"]` in `series`.'
                raise self._refusal(finding, go_on, finding.rows)
            new = finding.rows[finding.rows >= self.first_new_row]
            if len(new) and finding.code not in self.occasion.accepted:
                go_on = f"To store the rows as they are, add `?accept={finding.code}`."
                raise self._refusal(finding, go_on, new, after=self.dataset_rows - self.occasion.new_rows)
        self.findings.append(finding)

    def notice(self, finding: Finding, keys: list[dict[str, Any]]) -> Notice:
        """`keys` are those of the finding's first items."""
        notice = Notice(code=finding.code, detail=finding.detail, mend=finding.mend)
        if len(finding.rows):
            notice |= {"row_count": len(finding.rows), "rows": self._numbers(finding.rows)}
        if len(finding.items):
            notice |= {"item_count": len(finding.items), "items": keys}
        return notice

    def by_training(self, **series: Any) -> Mend:
        """The same training, with these fields of `series` changed."""
        body = self.specification.model_dump(mode="json", exclude_defaults=True)
        body["series"] |= series
        return Mend(method="POST", path=f"/v1/models/{self.occasion.model}/train", body=body)

    def by_appending(self) -> Mend:
        return Mend(method="POST", path=f"/v1/datasets/{self.specification.dataset}/rows")

    def by_replacing(self) -> Mend:
        return Mend(method="POST", path=self.by_appending()["path"] + self.replacing)

    @property
    def replacing(self) -> str:
        """The query that replaces rows. It names all that tells a sale's place, so a part of a file removes no more."""
        names = dict.fromkeys(filter(None, [self.year, self.time, *self.series.keys, self.location]))
        return "?" + urlencode([("replace", name) for name in names])

    def by_uploading(self) -> Mend:
        return Mend(method="PUT", path=f"/v1/datasets/{self.specification.dataset}")

    def _numbers(self, rows: Ints, after: int = 0) -> list[int]:
        rows = rows[:MOST_LISTED]
        return [int(row) + 1 - after for row in (rows if self.row_numbers is None else self.row_numbers[rows])]

    def _refusal(self, finding: Finding, go_on: str, rows: Ints, after: int = 0) -> Invalid:
        numbers = self._numbers(rows, after)
        errors = [Pointer(row=number, column=self.time, detail=finding.detail) for number in numbers]
        place = f" The first is row {numbers[0]}." if numbers else ""
        refusal = Invalid(finding.code, f"{finding.detail}{place} {go_on}", errors=errors, mend=finding.mend)
        refusal.finding = Notice(code=finding.code, detail=finding.detail, mend=finding.mend)
        if numbers:
            refusal.finding |= {"row_count": len(rows), "rows": numbers}
        return refusal
