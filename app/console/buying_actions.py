"""What a buyer does to a plan: edits a line, and approves, receives or cancels an order."""

from typing import cast, get_args
from urllib.parse import urlencode

from fastapi import Request, Response

from app.api.parameters import TheContext, TheQueue
from app.console.buying import PATH, desk_of, desk_of_form, list_page
from app.console.posting import Done, Posted
from app.console.rendering import Refusal, filled
from app.console.routing import guarded
from app.errors import Invalid
from app.services.context import Context
from app.services.planning.plans import approving, editing
from app.storage.idempotency_keys import Retry

router = guarded()


@router.post(f"{PATH}/edit")
def edit(request: Request, context: TheContext, form: Posted, plan: str, row: int) -> Response:
    refusal = Refusal()
    with refusal.catching("plan", ()):
        fields = filled(form, "quantity", "note", "was") | ({"quantity": 0} if "skip" in form else {})
        editing.edit(context, plan, row - 1, editing.Edit.model_validate(fields), request.state.signature)
    if refusal.message:
        return _refused(request, context, refusal)
    to = "/line" if "item" in request.query_params else ""
    return Done(f"{PATH}{to}?{urlencode(request.query_params)}#{'quantity-field' if to else f'quantity-{row}'}")


@router.post(f"{PATH}/settle")
def settle(request: Request, context: TheContext, form: Posted, plan: str) -> Response:
    refusal = Refusal()
    with refusal.catching("plan", ()):
        if (action := form.get("action")) not in get_args(approving.Action):
            raise Invalid("invalid_request", "Choose Approve, Received or Cancel.")
        asked = approving.Settling.model_validate(filled(form, "supplier", "revision", "transfers"))
        approving.settle(context, plan, cast(approving.Action, action), asked, request.state.signature)
    return (
        _refused(request, context, refusal)
        if refusal.message
        else Done(f"{PATH}?{urlencode(request.query_params)}#orders")
    )


@router.post(f"{PATH}/job")
def plan_as_a_job(request: Request, context: TheContext, queue: TheQueue, _: Posted) -> Response:
    desk = desk_of_form(request, context, makes_plan=False)
    if desk.asked is None:
        return list_page(request, context, desk)
    return Done(f"/console/jobs/{queue.plan(desk.form.values['model'], desk.asked, Retry())['id']}")


def _refused(request: Request, context: Context, refusal: Refusal) -> Response:
    desk = desk_of(request, context)
    desk.problem, desk.refusal.status = refusal.message, refusal.status
    return list_page(request, context, desk)
