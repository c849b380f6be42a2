"""The settings of training, which the command and the service share."""

from typing import Literal

import attrs

import taktlog

Marks = Literal["counter", "flag"]
Method = Literal["knn", "lof", "forest"]
FEWEST_FRAMES, MOST_FRAMES = 8, 20_000
MOST_FEATURES = 100_000


@attrs.frozen(kw_only=True)
class Framing:
    """The variable `frame` marks each work cycle, or else a fixed window does.

    `marks` says whether it does so by changing or by being high; None leaves that to the data.
    """

    frame: str | None = None
    marks: Marks | None = None
    window_ns: int | None = None
    subframe: str | None = None

    def __attrs_post_init__(self) -> None:
        if (self.frame is None) == (self.window_ns is None):
            raise taktlog.InputError(
                "give either `frame`, the variable that marks each work cycle, or a fixed `window`"
            )
        if self.window_ns is not None and self.window_ns <= 0:
            raise taktlog.SettingError("the window must be longer than 0s", "window")
        if self.frame is None and self.marks is not None:
            raise taktlog.SettingError("a window has no marks; leave this out", "marks")
        if self.frame is not None and self.frame == self.subframe:
            raise taktlog.SettingError(
                f'"{self.frame}" cannot mark both frames and phases; leave the subframe out',
                "subframe",
            )

    @property
    def markers(self) -> list[str]:
        return [name for name in (self.frame, self.subframe) if name is not None]

    def check(self, schema: taktlog.Schema) -> None:
        for name in self.markers:
            if schema[name].count is not None:
                raise taktlog.InputError(f'"{name}" is an array; a marker is a single value')
        if self.marks == "flag" and self.frame and schema[self.frame].base == "STRING":
            raise taktlog.InputError(f'"{self.frame}" is text, so it cannot be a flag')


@attrs.frozen(kw_only=True)
class Recipe(Framing):
    """What to learn from, and how. The two shares are in percent."""

    variables: tuple[str, ...] = ("*",)
    method: Method = "knn"
    false_alarms: float = 0.5
    bad_frames: float = 25.0

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not 0.0001 <= self.false_alarms <= 20:
            raise taktlog.SettingError("must be from 0.0001 to 20 (percent)", "false_alarms")
        if not 0 <= self.bad_frames <= 45:
            raise taktlog.SettingError("must be from 0 to 45 (percent)", "bad_frames")

    @property
    def framing(self) -> Framing:
        return Framing(**{name: getattr(self, name) for name in attrs.fields_dict(Framing)})

    def signals(self, schema: taktlog.Schema) -> list[str]:
        """The variables to learn from: the numbers among `variables`, less the markers."""
        self.check(schema)
        names = [
            name
            for name in schema.match(self.variables)
            if name not in self.markers and schema[name].base != "STRING"
        ]
        if not names:
            raise taktlog.InputError(
                "there is no signal to learn from; record or choose numeric variables "
                "beside those that mark frames and phases"
            )
        return names
