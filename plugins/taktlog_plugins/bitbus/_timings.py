"""How long scans take, by the number of transactions in them."""

import attrs

_LAST_ROW = 5


@attrs.define
class Row:
    """Sums over `scans` scans. Comms time runs from sending each frame to its answer."""

    scans: int = 0
    active_ns: int = 0
    comms_ns: int = 0

    def add(self, scans: int, active_ns: int, comms_ns: int) -> None:
        self.scans += scans
        self.active_ns += active_ns
        self.comms_ns += comms_ns

    def cells(self) -> list[str]:
        averages = (total / max(self.scans, 1) / 1e6 for total in (self.active_ns, self.comms_ns))
        return [str(self.scans), *(f"{average:.2f}" for average in averages)]


def table(rows: dict[int, Row], timed: bool) -> tuple[list[str], list[list[str]]]:
    """The header and the lines: of timed scans by window, of continuous ones as they occurred."""
    times = ["average active (ms)", "average comms (ms)"]
    if not timed:
        lines = [[str(count), *row.cells()] for count, row in sorted(rows.items())]
        return ["transactions", "scans", *times], lines
    more = Row()
    for count, row in rows.items():
        if count > _LAST_ROW:
            more.add(*attrs.astuple(row))
    lines = [[str(count), *rows.get(count, Row()).cells()] for count in range(_LAST_ROW + 1)]
    return ["transactions/window", "windows", *times], [*lines, [f">{_LAST_ROW}", *more.cells()]]
