"""Training and scoring on a stored series."""

import collections
import csv
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs

import taktlog
from taktlog.terminal import progress
from taktlog_plugins.monitor import _model_file
from taktlog_plugins.monitor._frames import MarkerWatch, cut
from taktlog_plugins.monitor._labels import frame_key, read_labels
from taktlog_plugins.monitor._measures import Measures, measure, signals_of
from taktlog_plugins.monitor._model import Model
from taktlog_plugins.monitor._recipe import MOST_FRAMES, Recipe
from taktlog_plugins.monitor._report import describe
from taktlog_plugins.monitor._training import check_phases, train
from taktlog_plugins.monitor._variables import BLAMED

_MOST_STATISTICS = 20_000_000
_FEWEST_RECORDS = 3
_NOT_CSV = (".json", ".jsonl", ".parquet", ".xls", ".xlsx", ".gz", ".zst")
logger = logging.getLogger(__name__)


@attrs.frozen
class Stretch:
    """A series from one time to another."""

    series: taktlog.Series
    start_ns: int | None = None
    end_ns: int | None = None

    def schema(self) -> taktlog.Schema:
        schema = self.series.schema(start_ns=self.start_ns, end_ns=self.end_ns)
        if not schema.variables:
            limited = self.start_ns is not None or self.end_ns is not None
            raise taktlog.InputError(
                f'series "{self.series.name}" has no records{" in this time" * limited}; '
                "`taktlog info` shows what a store holds"
            )
        return schema

    def batches(self, names: Sequence[str]) -> Iterator[taktlog.Batch]:
        marks = self.series.marks()
        with progress(f"reading {self.series.name}", marks.visible - marks.first) as advance:
            for batch in self.series.batches(names, start_ns=self.start_ns, end_ns=self.end_ns):
                yield batch
                advance(len(batch))


def train_model(stretch: Stretch, recipe: Recipe, label_file: Path | None, output: Path) -> None:
    """Save a model, and print what it is."""
    _check_output(output, label_file)
    schema = stretch.schema()
    names = recipe.signals(schema)
    known = None if label_file is None else read_labels(label_file, recipe.frame)
    recipe = _settle_marks(stretch, recipe)
    frames = _gather(stretch, recipe, names, schema, known)
    labels = [known.get(frame_key(frame.span.name)) if known else None for frame in frames]
    if known and all(label is None for label in labels):
        held = f"{min(known, key=str)!r:.40} and {len(known) - 1} more"
        raise taktlog.InputError(
            f"{label_file}: no label matches a frame: it labels {held}, and the frames go from "
            f"{frames[0].span.name} to {frames[-1].span.name}; label each by its counter's value, "
            "or by its ordinal from 0 if a flag or a window marks it"
        )
    data = schema.period_ns, recipe
    training = train(frames, labels, *data)
    _model_file.save(training.model, output)
    unmatched = len((known or {}).keys() - {frame_key(frame.span.name) for frame in frames})
    print(describe(training, frames, labels, unmatched, *data), f"saved to   {output}", sep="\n")


def _settle_marks(stretch: Stretch, recipe: Recipe) -> Recipe:
    if recipe.frame is None:
        return recipe
    watch = MarkerWatch(recipe.frame)
    any(map(watch.feed, stretch.batches([recipe.frame])))
    if len(watch.seen) < 2:
        state = f"is always {watch.seen[0]!r:.40}" if watch.seen else "has no values"
        raise taktlog.InputError(
            f'the frame variable "{recipe.frame}" never changes: it {state}; choose a counter that '
            "changes with each work cycle or a flag that is high during it, or give a --window"
        )
    return attrs.evolve(recipe, marks=recipe.marks or watch.marks)


def _gather(
    stretch: Stretch,
    recipe: Recipe,
    names: list[str],
    schema: taktlog.Schema,
    known: dict[int | str, bool] | None,
) -> list[Measures]:
    """Measure all frames. Of too many to hold, keep the latest, and the labelled before others."""
    signals = signals_of(schema, names)
    plain, labelled = collections.deque[Measures](), collections.deque[Measures]()
    size = total = short = 0
    for frame in cut(stretch.batches([*recipe.markers, *names]), recipe):
        measures = measure(frame, signals, recipe.subframe, schema.period_ns)
        check_phases(len(measures.phases), recipe.subframe)
        (labelled if known and frame_key(frame.span.name) in known else plain).append(measures)
        size, total = size + _size(measures), total + 1
        short += len(frame.records) < _FEWEST_RECORDS
        if short > 1000 and short > 0.9 * total:
            break
        while size > _MOST_STATISTICS or len(plain) + len(labelled) > MOST_FRAMES:
            size -= _size((plain or labelled).popleft())
    if not total or short > 0.9 * total:
        raise taktlog.InputError(
            f"too few frames: nearly all have fewer than {_FEWEST_RECORDS} records; choose a "
            "variable that changes once in a work cycle, or a longer --window"
        )
    frames = sorted([*plain, *labelled], key=lambda frame: frame.span.first_index)
    if len(frames) < total:
        logger.info("using the latest %d of %d frames; see --from and --to", len(frames), total)
    return frames


def _size(frame: Measures) -> int:
    return sum(phase.statistics.size for phase in frame.phases.values())


def _check_output(output: Path, source: Path | None) -> None:
    if output.is_dir():
        raise taktlog.InputError(f"{output} is a folder; give the name of a file")
    if source and output.resolve() == source.resolve():
        raise taktlog.InputError(f"{output} is also an input; give the output another name")


def score_frames(stretch: Stretch, model_file: Path, output: Path | None) -> None:
    """Write a row for each frame, to standard output if there is no file."""
    model, schema = _model_file.load(model_file), stretch.schema()
    try:
        model.check(schema)
    except taktlog.InputError as error:
        raise taktlog.InputError(f"{model_file}: {error}") from None
    if warning := model.period_warning(schema):
        logger.warning("%s", warning)
    verdicts = collections.Counter[str]()
    rows = _rows(stretch, model, verdicts)
    if output is None:
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    else:
        _check_output(output, model_file)
        if output.suffix.lower() in _NOT_CSV:
            raise taktlog.InputError(f"{output}: scores are written as CSV; name a .csv file")
        _write(output, rows)
    logger.info("%d frames, %d abnormal", verdicts.total(), verdicts["abnormal"])


def _write(output: Path, rows: Iterator[list[str]]) -> None:
    """An error leaves an earlier file as it was. A pipe or a device is written directly."""
    direct = output.is_symlink() or (output.exists() and not output.is_file())
    draft = output if direct else output.with_name(f".{output.name}.{os.getpid()}")
    output.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
        if not direct:
            draft.replace(output)
    finally:
        if not direct:
            draft.unlink(missing_ok=True)


def _rows(stretch: Stretch, model: Model, counts: collections.Counter[str]) -> Iterator[list[str]]:
    blames = [f"blame_{place + 1}" for place in range(BLAMED)]
    yield ["frame", "score", "verdict", *blames, "start", "first_index", "end_index", "note"]
    for frame in cut(stretch.batches(model.variables), model.framing):
        verdict, span = model.judge(model.measure(frame)), frame.span
        word = "abnormal" if verdict.abnormal else "normal"
        counts[word] += 1
        blamed = [_text(blame.feature) for blame in verdict.blames] + [""] * BLAMED
        yield [
            _text(span.name) if isinstance(span.name, str) else str(span.name),
            repr(verdict.score),
            word,
            *blamed[:BLAMED],
            taktlog.format_time(span.start_ns),
            str(span.first_index),
            str(span.end_index),
            verdict.note,
        ]
    if not counts:
        raise taktlog.InputError(
            f'there are no frames: "{model.framing.frame}" is never high, or has no values; '
            "score a time in which the machine worked"
        )


def _text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    risky = text.lstrip().startswith(tuple("=+-@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text
