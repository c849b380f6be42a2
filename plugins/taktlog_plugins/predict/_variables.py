"""The variables of the series that the service writes."""

from collections.abc import Iterable

from taktlog import Variable
from taktlog_plugins.predict._settings import Signal

POINTS = 25  # of a stored path, evenly spread over the horizon
FIGURES = ("min", "max", "end", "min_limit", "max_limit")
COMMON = (
    Variable("warning", "BOOL"),
    Variable("note", "STRING"),
    Variable("matches", "DINT"),
    Variable("agreeing", "DINT"),
    Variable("correlation"),
    *(Variable(name, "LINT") for name in ("end_index", "window_ns", "horizon_ns")),
    *(Variable(name, "STRING") for name in ("raw_series", "raw_uuid")),
)


def variables_for(signals: Iterable[Signal]) -> list[Variable]:
    types = dict.fromkeys(FIGURES, "LREAL") | {"path": f"LREAL[{POINTS}]"}
    own = (
        Variable(f"{s.name}.{part}", types[part], unit=s.unit) for s in signals for part in types
    )
    return [*COMMON, *own]
