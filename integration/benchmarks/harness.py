"""What the benchmarks share: interleaved runs, medians, and one line for each target."""

import statistics
from collections.abc import Callable


def medians(rounds: int, **contenders: Callable[[], float]) -> dict[str, float]:
    """Call each contender in turn, round after round, so that all meet the same machine."""
    results = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, measure in contenders.items():
            results[name].append(measure())
    return {name: statistics.median(values) for name, values in results.items()}


def report(work: str, measured: str, target: str | None = None, met: bool | None = None) -> None:
    """Print a figure, and beside it its target if it has one."""
    verdict = {True: "met   ", False: "MISSED", None: "      "}[None if met is None else bool(met)]
    print(f"{verdict} {work}: {measured}" + (f"  [target: {target}]" if target else ""), flush=True)
