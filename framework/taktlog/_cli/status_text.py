"""A deployment's status as lines of text."""

from collections.abc import Iterator
from typing import Any

from taktlog._units import counted, format_duration, format_size


def printable(text: str) -> str:
    """Text from a machine or a file, with control characters made visible."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def status_lines(status: dict[str, Any]) -> list[str]:
    ended = status["state"] in ("stopped", "failed")
    seconds = status["elapsed_ns"] / 1e9
    lines = [f"{status['state']} {'after' if ended else 'at'} {seconds:.1f} s"]
    if cycle := status["cycle"]:
        lines.append(f"  cycle {format_duration(cycle['period_ns'])}: {_cycle(cycle, seconds)}")
    for kind in ("series", "sources", "services", "exporters"):
        for name, part in status[kind].items():
            facts = _series(part, ended) if kind == "series" else _process(part)
            counters = [
                f"{n:,} {key.replace('_', ' ')}" for key, n in part["counters"].items() if n
            ]
            label = kind if kind == "series" else kind[:-1]
            lines.append(f'  {label} "{name}": {", ".join([*facts, *counters])}')
            lines += [f"    ALARM: {alarm}" for alarm in part["alarms"]]
    return [printable(line) for line in lines]


def _cycle(cycle: dict[str, Any], seconds: float) -> str:
    cycles, missed = cycle["cycles"], cycle["missed"]
    facts = [
        f"{cycles:,} cycles ({cycles / max(seconds, 0.001):,.0f}/s)",
        f"{missed:,} missed ({missed / max(cycles + missed, 1):.2%})",
    ]
    seen = 0
    for below_ns, count in cycle["late_histogram"] if cycle["late_max_ns"] else ():
        seen += count
        if seen >= 0.99 * cycles:
            usual, worst = min(below_ns, cycle["late_max_ns"]), cycle["late_max_ns"]
            facts.append(f"lateness 99% < {format_duration(usual)}, max {format_duration(worst)}")
            break
    if cycle["starved"]:
        facts.append(f"{cycle['starved']:,} missed while waiting for rows")
    if cycle["truncated"]:
        facts.append(f"{cycle['truncated']:,} texts truncated")
    return ", ".join(facts)


def _series(series: dict[str, Any], ended: bool) -> Iterator[str]:
    yield counted(series["records"], "record")
    yield f"{series['dropped']:,} dropped"
    if not ended:
        yield f"queue {series['queue_fill']:.0%}"
        yield f"durable to index {series['durable']:,}"
    yield format_size(series["bytes"]) + (" in RAM" if series["volatile"] else "")


def _process(part: dict[str, Any]) -> Iterator[str]:
    yield str(part["state"])
    if part.get("lag") is not None:
        yield f"lag {counted(part['lag'], 'record')}"
    if part["restarts"]:
        yield counted(part["restarts"], "restart")
    for key, value in part["figures"].items():
        if isinstance(value, int | float) and key.endswith(("_ns", "_bytes")):
            key, _, unit = key.rpartition("_")
            value = format_duration(value) if unit == "ns" else format_size(value)
        if isinstance(value, int | float | str):
            yield f"{key.replace('_', ' ')} {f'{value:.4g}' if isinstance(value, float) else value}"
