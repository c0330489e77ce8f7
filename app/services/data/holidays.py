"""The public holidays of each item of a series."""

from typing import Annotated

from pydantic import Field

from app.engine.options import Options

Region = Annotated[str, Field(min_length=1, max_length=100)]


class HolidayColumn(Options):
    column: str
    """It holds codes such as `DE` or `US-CA`. An item has the holidays of its latest."""
