"""Items that replace others: the rows of the old item become those of the new."""

from pydantic import StrictBool, StrictFloat, StrictInt, StrictStr

from app.engine.options import Options

MOST_SUCCESSORS = 100_000

Key = dict[str, StrictStr | StrictInt | StrictFloat | StrictBool]


class Successor(Options):
    old: Key
    """The key of the item that is no longer bought."""
    new: Key
    """The key of the item that takes its place. It need have no rows yet."""
