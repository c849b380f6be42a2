"""Values as JSON."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SPECIAL = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"JSON cannot hold a {type(value).__name__}")


def encode(answer: Any) -> bytes:
    """numpy's types become plain ones, and a float that is no number becomes null."""
    try:
        return json.dumps(answer, default=_plain, allow_nan=False, separators=(",", ":")).encode()
    except ValueError:
        return encode(json.loads(json.dumps(answer, default=_plain), parse_constant=lambda _: None))


def listed(values: NDArray[Any], absent: NDArray[np.bool_] | None = None) -> list[Any]:
    """Recorded values as JSON Lines spells them: absent is null, NaN and infinities are text."""
    if values.dtype == np.float32:  # 0.1, not the 0.10000000149011612 that widening gives
        values = values.astype(str).astype(float)
    items = values.astype(object)
    if values.dtype.kind == "f" and (odd := ~np.isfinite(values)).any():
        items[odd] = [_SPECIAL[str(value)] for value in values[odd].tolist()]
    rows: list[Any] = items.tolist()
    for row in np.flatnonzero(() if absent is None else absent):
        rows[row] = None
    return rows


def rounded(values: NDArray[np.float64], span: float) -> NDArray[np.float64]:
    """Values to a thousandth of their `span` or better, which is finer than any plot."""
    if not 1e-12 < span < 1e15:
        return values
    decimals = max(3 - math.floor(math.log10(span)), 0)
    # Past 2**52 a double has no decimals, and scaling it could overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(np.abs(values) < 2.0**52, values.round(decimals), values)
