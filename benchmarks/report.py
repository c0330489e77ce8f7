"""Prints results as Markdown, and checks them against their targets."""

from collections.abc import Iterable, Sequence


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)


def target(claim: str, met: object) -> bool:
    print(f"{'met' if met else 'MISSED'}: {claim}", flush=True)
    return bool(met)
