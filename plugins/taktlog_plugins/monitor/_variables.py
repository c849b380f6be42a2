"""The variables of the series that the service writes."""

from taktlog import Variable

BLAMED = 3
_BLAME = {
    "": "STRING",
    "_variable": "STRING",
    "_value": "LREAL",
    "_expected": "LREAL",
    "_deviation": "LREAL",
}
BLAME_SUFFIXES = tuple(_BLAME)

# In both series. The features follow these; `frame` is a STRING if a text marks the frames.
PLACE = (Variable("frame", "LINT"), Variable("first_index", "LINT"), Variable("end_index", "LINT"))
VERDICT = (
    PLACE[0],
    Variable("score"),
    Variable("threshold"),
    Variable("abnormal", "BOOL"),
    *PLACE[1:],
    Variable("start_ns", "LINT"),
    *(
        Variable(f"blame_{place + 1}{suffix}", kind)
        for place in range(BLAMED)
        for suffix, kind in _BLAME.items()
    ),
    *(Variable(name, "STRING") for name in ("note", "subframe", "raw_series", "raw_uuid")),
)
