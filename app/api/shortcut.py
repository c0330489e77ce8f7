"""A short decision request with no query goes straight to its endpoint.

FastAPI's look at the parameters takes a tenth of the time of an order, and is kept for all other requests.
"""

import re
from inspect import signature

from fastapi import Request, Response

from app.api.bodies import HEAVY_BYTES, Handler, JsonRoute
from app.api.forms import accepts_csv
from app.services.models.specification import NAME_PATTERN


class DecisionRoute(JsonRoute):
    def get_route_handler(self) -> Handler:
        usual = super().get_route_handler()
        if "csv" not in signature(self.endpoint).parameters:
            return usual

        async def direct(http: Request) -> Response:
            name, length = http.path_params["name"], http.headers.get("content-length", "")
            if http.scope["query_string"] or not re.fullmatch(NAME_PATTERN, name) or not _is_short(length):
                return await usual(http)
            bounded = self.bounded(http)
            request = bounded.validated(await bounded.body())
            response: Response = await self.endpoint(bounded.context, name, request, accepts_csv(http))
            return response

        return direct


def _is_short(length: str) -> bool:
    return length.isdecimal() and 0 < int(length) < HEAVY_BYTES
