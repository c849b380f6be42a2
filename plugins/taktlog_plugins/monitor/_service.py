"""Judging frames as they end."""

import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
import trio

import taktlog
from taktlog_plugins.monitor import _model_file
from taktlog_plugins.monitor._frames import Frame, Framer, MarkerWatch, Span
from taktlog_plugins.monitor._measures import Measures, Signal, measure, signals_of
from taktlog_plugins.monitor._model import Verdict
from taktlog_plugins.monitor._recipe import Framing
from taktlog_plugins.monitor._records import Records
from taktlog_plugins.monitor._training import train

if TYPE_CHECKING:
    from taktlog.derived import Results
    from taktlog_plugins.monitor._plugin import Learn, Monitor

_MOST_AT_ONCE = 64
logger = logging.getLogger(__name__)


@attrs.define
class _Lesson:
    """The frames so far of a model that is being learned."""

    recipe: "Learn"
    signals: tuple[Signal, ...]
    period_ns: int | None
    frames: list[Measures] = attrs.field(factory=list)


class Watch:
    """One run of the service."""

    def __init__(self, settings: "Monitor", context: taktlog.Context, results: "Results") -> None:
        self._settings, self._context, self._results = settings, context, results
        self._model = settings.load_model()
        self._last = last = results.last
        same_raw = last is not None and last["raw_uuid"] == str(results.raw.uuid)
        self._judged_index: int = last["end_index"] if last and same_raw else 0
        # From the last judged record, so that the next frame's edge looks as it does offline.
        self._start = self._judged_index - 1 if self._judged_index else None
        self._spans: list[Span] = []
        self._verdicts: list[Verdict | None] = []

    async def run(self) -> None:
        self._context.report(state="judging" if self._model else "learning")
        if (prepared := await self._prepare()) is None:
            return
        self._framing, names = prepared
        self._records = Records(self._results.raw, self._framing.subframe, self._model)
        self._framer = Framer(self._framing, self._results.next_index)
        self._read_index = 0
        async for batch in self._results.follow(self._start, names):
            self._read_index = batch.end_index
            await self._take(self._framer.feed(batch))
        # Only cycle numbers show where a run ended. Without them, the next run carries a frame on.
        if self._context.outline.series[self._results.raw.name].schema.period_ns:
            await self._take(self._framer.finish())

    async def _prepare(self) -> tuple[Framing, list[str]] | None:
        """The framing and the variables to read. None if the deployment stops before they show."""
        raw, recipe = self._results.raw, self._settings.learn
        planned = self._context.outline.series[raw.name].schema
        if self._model:
            self._context.alarm("period", self._model.period_warning(planned))
            return self._model.framing, self._model.variables
        assert recipe is not None
        watch = MarkerWatch(recipe.frame or "")
        async for batch in self._results.follow(self._start, recipe.markers):
            if not recipe.frame or recipe.marks or watch.feed(batch):
                break
        else:
            return None
        if recipe.frame:
            recipe = attrs.evolve(recipe, marks=recipe.marks or watch.marks)
        schema = raw.schema(first_index=batch.end_index - 1)
        names = recipe.signals(schema)
        self._lesson = _Lesson(recipe, signals_of(schema, names), schema.period_ns)
        return recipe.framing, [*recipe.markers, *names]

    async def _take(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            if self._was_judged(frame.span):
                self._framer.ordinal -= 1
                continue
            self._spans.append(frame.span)
            if self._model:
                self._verdicts.append(verdict := self._model.judge(self._model.measure(frame)))
                self._announce(frame.span, verdict, self._model.threshold)
            else:
                self._verdicts.append(None)
                await self._learn(frame)
            if len(self._spans) >= _MOST_AT_ONCE:
                await self._publish()
            await trio.lowlevel.checkpoint()
        await self._publish()

    def _was_judged(self, span: Span) -> bool:
        """Whether this is the rest of the frame with the last verdict before the restart."""
        last, self._last = self._last, None
        same = last is not None and self._framing.marks == "counter" and last["frame"] == span.name
        return same or span.first_index < self._judged_index

    async def _publish(self) -> None:
        if self._spans:
            batches = self._records.batches(self._results.next_index, self._spans, self._verdicts)
            self._context.count("frames", len(self._spans))
            self._spans, self._verdicts = [], []
            await self._results.add(self._read_index, *batches)

    def _announce(self, span: Span, verdict: Verdict, threshold: float) -> None:
        context, unseen = self._context, ", ".join(verdict.unseen[:5])
        context.report(frame=span.name, score=verdict.score, threshold=threshold)
        context.count("abnormal_frames", int(verdict.abnormal))
        context.count("partly_judged_frames", int(verdict.partial))
        context.alarm("absent", f"frames are judged without {unseen}" if unseen else None)
        if not verdict.abnormal:
            context.alarm("abnormal", None)
        elif "abnormal" not in context.alarms:
            blamed = ", ".join(blame.feature for blame in verdict.blames)
            context.alarm("abnormal", f"frame {span.name} is abnormal: {blamed}")

    async def _learn(self, frame: Frame) -> None:
        lesson, context, path = self._lesson, self._context, self._settings.model
        measures = measure(frame, lesson.signals, lesson.recipe.subframe, lesson.period_ns)
        if not measures.cut:
            lesson.frames.append(measures)
        context.report(frame=frame.span.name, learned_frames=len(lesson.frames))
        if len(lesson.frames) < lesson.recipe.frames:
            return
        await self._publish()
        frames, lesson.frames = lesson.frames, []
        data = frames, [None] * len(frames), lesson.period_ns, lesson.recipe
        try:
            model = (await trio.to_thread.run_sync(train, *data)).model
            await trio.to_thread.run_sync(_model_file.save, model, path)
        except (taktlog.InputError, OSError) as error:
            context.alarm("learning", f"cannot learn {path.name}, and trying again: {error}")
            return
        logger.info("learned %s from %d frames", path, len(frames))
        context.alarm("learning", None)
        context.report(state="judging", threshold=model.threshold)
        self._model = model
        self._records = Records(self._results.raw, self._framing.subframe, model)
