"""Label files: a table that says of frames whether they are normal."""

import contextlib
import json
import logging
import unicodedata
from pathlib import Path
from typing import Any

import taktlog
from taktlog.tables import Table

_MEANINGS = dict.fromkeys(("normal", "ok", "good", "pass", "io"), False) | dict.fromkeys(
    ("abnormal", "nok", "ng", "bad", "fail", "nio"), True
)
_LIMIT_BYTES = 100_000_000
_EXPECTED = 'write the header "frame,label", then lines such as "17,normal" and "18,abnormal"'
logger = logging.getLogger(__name__)


def read_labels(path: Path, marker: str | None) -> dict[int | str, bool]:
    """Whether each frame is abnormal. The frames' column may bear the name of their `marker`."""
    if path.is_file() and path.stat().st_size > _LIMIT_BYTES:
        limit = taktlog.format_size(_LIMIT_BYTES)
        raise taktlog.InputError(f"{path}: larger than {limit}; is it the label file?")
    table = _read_table(path)
    columns = {name.strip().casefold(): name for name in table.schema.names}
    wanted = ("frame", (marker or "frame").casefold()), ("label", "verdict")
    found = [next((columns[n] for n in names if n in columns), None) for names in wanted]
    if found[0] is None or found[1] is None:
        known = taktlog.suggest("", table.schema.names, "columns")
        raise taktlog.InputError(
            f'{path}: no column "{"label" if found[0] else "frame"}" ({known}); {_EXPECTED}'
        )
    labels: dict[int | str, bool] = {}
    rows = zip(table[found[0]].tolist(), table[found[1]].tolist(), strict=True)
    for row, (frame, label) in enumerate(rows, 1):
        if label is None or not (word := str(label).strip()):
            continue
        abnormal = _MEANINGS.get(unicodedata.normalize("NFKC", word).casefold().replace(".", ""))
        if frame is None or abnormal is None:
            problem = (
                "there is no frame"
                if frame is None
                else f"{json.dumps(word[:40], ensure_ascii=False)} is not a label"
            )
            raise taktlog.InputError(f"{path}: row {row} below the header: {problem}; {_EXPECTED}")
        if labels.setdefault(frame_key(frame), abnormal) != abnormal:
            raise taktlog.InputError(
                f"{path}: row {row} below the header: frame {frame} is labelled both normal and "
                "abnormal; keep one"
            )
    if not labels:
        raise taktlog.InputError(f"{path}: it holds no labels; {_EXPECTED}")
    return labels


def _read_table(path: Path) -> taktlog.Batch:
    try:
        table = Table(path)
    except taktlog.InputError as error:
        problem, _, remedy = str(error).rpartition("; ")
        if "--" not in remedy:
            raise
        # The remedy is an option of `taktlog import`, which `train` does not have.
        raise taktlog.InputError(
            f"{problem or remedy}; save it as UTF-8 CSV: {_EXPECTED}"
        ) from None
    for warning in table.warnings:
        logger.warning("%s", warning)
    return table.read()


def frame_key(name: Any) -> int | str:
    """The same key for 7, 7.0 and "007", since a spreadsheet turns one into another."""
    with contextlib.suppress(ValueError, OverflowError):
        if isinstance(name, str) or name == int(name):
            return int(name)
    return str(name).strip()
