import importlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import attrs

import taktlog
from taktlog.derived import DerivingService
from taktlog_plugins.predict._settings import Limit, Question
from taktlog_plugins.predict._variables import variables_for

if TYPE_CHECKING:
    from taktlog.pages import Page


@attrs.frozen(kw_only=True)
class Predict(DerivingService):
    """Predicts variables from similar moments, and warns of `limits`.

    Once in `every` (default: the `horizon`) it seeks the last `window` (default: two horizons) in
    the last `history`. It writes the series `<name>.predictions`.
    """

    variables: tuple[str, ...]
    horizon_ns: int
    window_ns: int | None = None
    every_ns: int | None = None
    history_ns: int = 600 * 10**9
    matches: int = 20
    min_correlation: float = 0.7
    limits: dict[str, Limit] = attrs.field(factory=dict)

    def __attrs_post_init__(self) -> None:
        for key in ("horizon", "every"):
            if getattr(self, f"{key}_ns") == 0:
                raise taktlog.SettingError("must be longer than 0s", key)
        if self.history_ns < 2 * (self.window_ns or 2 * self.horizon_ns) + self.horizon_ns:
            raise taktlog.SettingError("must hold two windows and a horizon; raise it", "history")
        self.question()

    def question(self) -> Question:
        return Question(**{name: getattr(self, name) for name in attrs.fields_dict(Question)})

    def outputs(self, name: str, outline: taktlog.Outline) -> Mapping[str, taktlog.SeriesPlan]:
        schema = self.reads(outline)[1].schema
        signals = self.question().signals(schema) if schema.variables else []
        return {f"{name}.predictions": self.plan(outline, variables_for(signals))}

    def check(self, outline: taktlog.Outline) -> None:
        super().check(outline)
        schema = self.reads(outline)[1].schema
        if schema.period_ns:
            self.question().counts(schema.period_ns * schema.every)

    def prepare(self) -> None:
        importlib.import_module("taktlog_plugins.predict._service")

    async def run(self, context: "taktlog.Context") -> None:
        from taktlog_plugins.predict._service import Outlook

        async with self.results(context) as results:
            await Outlook(self, context, results).run()


@taktlog.hookimpl
def taktlog_services() -> dict[str, type]:
    return {"predict": Predict}


@taktlog.hookimpl
def taktlog_pages() -> Sequence["Page"]:
    from taktlog_plugins.predict._page import PAGE

    return [PAGE]
