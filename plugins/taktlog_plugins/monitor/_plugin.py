import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

import taktlog
from taktlog.derived import DerivingService
from taktlog_plugins.monitor import _variables
from taktlog_plugins.monitor._recipe import FEWEST_FRAMES, MOST_FRAMES, Recipe

if TYPE_CHECKING:
    from taktlog.pages import Page, Site
    from taktlog_plugins.monitor._model import Model


@attrs.frozen(kw_only=True)
class Learn(Recipe):
    """The options of `taktlog train`, and how many whole frames to learn from."""

    frames: int = 200

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not FEWEST_FRAMES <= self.frames <= MOST_FRAMES:
            raise taktlog.SettingError(f"must be from {FEWEST_FRAMES} to {MOST_FRAMES}", "frames")


@attrs.frozen(kw_only=True)
class Monitor(DerivingService):
    """Gives each work cycle a verdict as it ends.

    `model` is a file from `taktlog train`. With `learn`, a file that does not exist yet is learned
    from the next frames. It writes the series `<name>.verdicts` and `<name>.features`.
    """

    model: Path
    learn: Learn | None = None

    def outputs(self, name: str, outline: taktlog.Outline) -> Mapping[str, taktlog.SeriesPlan]:
        return {
            f"{name}.verdicts": self.plan(outline, _variables.VERDICT),
            f"{name}.features": self.plan(outline, _variables.PLACE),
        }

    def check(self, outline: taktlog.Outline) -> None:
        super().check(outline)
        schema = self.reads(outline)[1].schema
        try:
            model = self.load_model()
            if model and schema.variables:
                model.check(schema)
        except taktlog.InputError as error:
            raise taktlog.SettingError(str(error), "model") from None
        if self.learn and schema.variables:
            try:
                self.learn.signals(schema)
            except taktlog.InputError as error:
                raise taktlog.SettingError(str(error), "learn") from None

    def load_model(self) -> "Model | None":
        """None if it has yet to be learned."""
        from taktlog_plugins.monitor._model_file import load

        return None if self.learn and not self.model.exists() else load(self.model)

    def prepare(self) -> None:
        importlib.import_module("taktlog_plugins.monitor._service")

    async def run(self, context: "taktlog.Context") -> None:
        from taktlog_plugins.monitor._service import Watch

        async with self.results(context) as results:
            await Watch(self, context, results).run()


@taktlog.hookimpl
def taktlog_services() -> dict[str, type]:
    return {"monitor": Monitor}


@taktlog.hookimpl
def taktlog_pages(site: "Site") -> Sequence["Page"]:
    from taktlog_plugins.monitor._page import page

    return [page(site)]
