"""A model as a JSON file. Loading it builds arrays of numbers and runs nothing."""

import json
import os
from pathlib import Path
from typing import Any, get_args

import attrs
import numpy as np

import taktlog
from taktlog_plugins.monitor._detector import Detector
from taktlog_plugins.monitor._features import Feature, FeatureSpace, Usual
from taktlog_plugins.monitor._measures import MAX_PHASES, Floats, Signal
from taktlog_plugins.monitor._model import Model
from taktlog_plugins.monitor._recipe import MOST_FEATURES, Framing, Marks, Method

_FORMAT, _VERSION = "taktlog model", 1
_LIMIT_BYTES = 100_000_000
_COLUMNS = ("centre", "scale", "weights")


def save(model: Model, path: Path) -> None:
    """Replace the file, so that a power cut leaves the old model or the new."""
    detector, signals = model.detector, {s: at for at, s in enumerate(model.space.signals)}
    data = {
        "format": _FORMAT,
        "version": _VERSION,
        "framing": attrs.asdict(model.framing),
        "period_ns": model.period_ns,
        "method": detector.method,
        "neighbours": detector.neighbours,
        "threshold": model.threshold,
        "signals": [[signal.variable, signal.element] for signal in signals],
        "phases": [
            [name, usual.duration, usual.longest, usual.ranges.tolist(), usual.holes.tolist()]
            for name, usual in model.space.phases.items()
        ],
        "features": [
            [f.statistic, f.phase, f.signal and signals[f.signal]] for f in model.features
        ],
        **{name: getattr(detector, name).tolist() for name in (*_COLUMNS, "references")},
    }
    lines = (json.dumps({key: value}, separators=(",", ":"))[1:-1] for key, value in data.items())
    medium, draft = taktlog.Medium(path.absolute().parent), f".{path.name}.{os.getpid()}"
    medium.create_folder()
    try:
        medium.append(draft, ("{\n" + ",\n".join(lines) + "\n}\n").encode())
        medium.sync(draft)
        medium.rename(draft, path.name)
        medium.sync_folder()
    finally:
        medium.remove(draft)


def load(path: Path) -> Model:
    """Raises InputError, naming the file."""
    remedy = "make one with `taktlog train`"
    if not path.exists():
        raise taktlog.InputError(f"{path}: there is no such model; {remedy}")
    text = taktlog.read_text(path, _LIMIT_BYTES) if _starts_as_json(path) else ""
    try:
        data = json.loads(text)
        version = data["version"] if data["format"] == _FORMAT else None
    except (ValueError, TypeError, KeyError, RecursionError):
        version = None
    if version is None:
        raise taktlog.InputError(f"{path}: this is not a whole taktlog model; {remedy}")
    if version != _VERSION:
        raise taktlog.InputError(
            f"{path}: the model has format version {version!r:.20}; upgrade taktlog, or {remedy}"
        )
    try:
        return _build(data)
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise taktlog.InputError(
            f"{path}: the model is damaged ({error!s:.80}); {remedy}"
        ) from None


def _starts_as_json(path: Path) -> bool:
    with path.open("rb") as file:
        return b"{" in file.read(64)


def _build(data: dict[str, Any]) -> Model:
    framing = Framing(**data["framing"])
    _require(framing.marks in (get_args(Marks) if framing.frame else [None]), "marks")
    _require(all(isinstance(name, str) for name in framing.markers), "markers")
    _require(type(framing.window_ns or 0) is type(data["period_ns"] or 0) is int, "times")
    signals = tuple(
        Signal(str(name), at if at is None else int(at)) for name, at in data["signals"]
    )
    _require(0 < len(data["phases"]) <= MAX_PHASES, "phases")
    _require(len(signals) * len(data["phases"]) <= MOST_FEATURES, "signals")
    phases = {
        str(name): Usual(
            *_numbers([duration, longest], 2).tolist(), *(_numbers(r, len(signals)) for r in rows)
        )
        for name, duration, longest, *rows in data["phases"]
    }
    space = FeatureSpace(signals, phases)
    features = tuple(
        Feature(statistic, phase, None if signal is None else signals[signal])
        for statistic, phase, signal in data["features"]
    )
    _require(0 < len(features) == len(set(features) & set(space.features)), "features")
    detector = Detector(
        method=data["method"],
        neighbours=int(data["neighbours"]),
        references=_numbers(data["references"], len(data["references"]), len(features)),
        **{name: _numbers(data[name], len(features)) for name in _COLUMNS},
    )
    _require(detector.method in get_args(Method), "method")
    _require(0 < detector.neighbours < len(detector.references), "neighbours")
    _require(bool((detector.scale > 0).all()), "scale")
    return Model(
        framing=framing,
        period_ns=data["period_ns"],
        space=space,
        features=features,
        detector=detector,
        threshold=float(_numbers(data["threshold"])),
    )


def _numbers(given: Any, *shape: int) -> Floats:
    array = np.array(given, float)
    _require(array.shape == shape and bool((np.abs(array) < 1e100).all()), "numbers")
    return array


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"wrong {what}")
