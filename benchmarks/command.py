"""The command line that all benchmarks share."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path


def run(description: str | None, *parts: Callable[[argparse.Namespace], list[bool]]) -> None:
    """Runs the parts asked for, and exits with an error if any missed a target."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5), help="use others while trying out ideas")
    parser.add_argument("--only", nargs="+", choices=named, default=named)
    parser.add_argument("--trial", action="store_true", help="where a part has them: other rows than the reported ones")
    parser.add_argument("--cache", type=Path, help="league: a folder in which to keep the peers' forecasts")
    options = parser.parse_args()
    # Simulations count their many seeds up from here.
    options.first = 1000 * options.seeds[0]
    met = [one for name in options.only for one in named[name](options)]
    sys.exit(not all(met))
