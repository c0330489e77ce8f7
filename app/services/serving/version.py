"""What a served version has whatever its kind: its name, its limits and what upkeep has found out about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

from app.errors import Invalid, Notice
from app.limits import Limits
from app.services.context import Context
from app.services.serving.replies import Reply
from app.services.upkeep.segments import Adapted
from app.storage.models import Serving

T = TypeVar("T")


@dataclass(frozen=True)
class ServedVersion:
    name: str
    version: int
    limits: Limits
    adapted: Adapted | None
    retrain_advised: bool

    @classmethod
    def of(cls, context: Context, serving: Serving, *own_fields: Any) -> Self:
        """`own_fields` are those that a kind adds."""
        adapted = None if serving.adaptation is None else Adapted.read(serving.adaptation)
        return cls(serving.name, serving.version, context.settings, adapted, bool(serving.retrain), *own_fields)

    def reply(self, items: list[T], warnings: Sequence[Notice] = ()) -> Reply[T]:
        return self._reply(items, list(warnings))

    def _reply(self, items: list[T], warnings: list[Notice], **own_fields: Any) -> Reply[T]:
        about = {"model": self.name, "version": self.version, **own_fields}
        if self.adapted is not None:
            about["adapted_through"] = self.adapted.through
        if self.retrain_advised:
            detail = "Demand has changed since this version was trained. See the model's monitor, and train again."
            warnings.append(Notice(code="retrain_advised", detail=detail))
        return cast(Reply[T], {**about, "items": items, "warnings": warnings})

    def _not_priced(self) -> Invalid:
        detail = f"Version {self.version} of {self.name!r} has no price. Train with `price` set to the price's column."
        return Invalid("not_a_priced_model", detail)

    def _not_joint(self) -> Invalid:
        detail = f"{self.name!r} forecasts one demand. Train with `outcomes` to audit plans."
        return Invalid("not_a_joint_model", detail)


def refuse_beyond(horizon: int, periods: int, version: int, field: str) -> None:
    if periods > horizon:
        detail = (
            f"This looks {periods} periods ahead, and version {version} has a horizon of {horizon}. "
            f"Train again with a `series.horizon` of {periods} or more."
        )
        raise Invalid("beyond_horizon", detail, field=field)
