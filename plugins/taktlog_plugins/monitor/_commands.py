"""`taktlog train` and `taktlog score`."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import taktlog

if TYPE_CHECKING:
    from taktlog_plugins.monitor._offline import Stretch

Store = Annotated[Path, typer.Argument(help="The store's folder.")]
Series = Annotated[str | None, typer.Option(help="The raw series, if the store has several.")]
From = Annotated[str | None, typer.Option("--from", help="Start at this time (ISO 8601, UTC).")]
To = Annotated[str | None, typer.Option("--to", help="End before this time.")]


class Method(enum.StrEnum):
    knn = "knn"
    lof = "lof"
    forest = "forest"


class Marks(enum.StrEnum):
    counter = "counter"
    flag = "flag"


def _stretch(store: Path, series: str | None, start: str | None, end: str | None) -> "Stretch":
    from taktlog.terminal import choose_series
    from taktlog_plugins.monitor._offline import Stretch

    times = (None if text is None else taktlog.parse_time(text) for text in (start, end))
    return Stretch(choose_series(store, series), *times)


def train(
    store: Store,
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    series: Series = None,
    frame: Annotated[
        str | None, typer.Option(help="The counter or flag that marks each work cycle.")
    ] = None,
    subframe: Annotated[
        str | None, typer.Option(help="The variable that marks the phases of a work cycle.")
    ] = None,
    window: Annotated[
        str | None, typer.Option(help="Frames of a fixed length, such as 2s, instead of --frame.")
    ] = None,
    marks: Annotated[
        Marks | None, typer.Option(help="What --frame is. Default: told from its values.")
    ] = None,
    labels: Annotated[
        Path | None, typer.Option(help="A table of frame,label (normal or abnormal).")
    ] = None,
    variables: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME...", help="Learn from these only; * is a wildcard."),
    ] = None,
    method: Annotated[Method, typer.Option(help="How frames are scored.")] = Method.knn,
    false_alarms: Annotated[
        float, typer.Option(help="The percentage of normal frames that may raise an alarm.")
    ] = 0.5,
    bad_frames: Annotated[
        float, typer.Option(help="The highest percentage of bad frames among unlabelled ones.")
    ] = 25,
    start: From = None,
    end: To = None,
    more_variables: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="NAME")] = None,
) -> None:
    """Learn what normal work cycles look like."""
    from taktlog_plugins.monitor._offline import train_model
    from taktlog_plugins.monitor._recipe import Recipe

    if more_variables and not variables:
        raise taktlog.InputError(f'unexpected "{more_variables[0]}"; put --variables before it')
    if (frame is None) == (window is None):
        raise taktlog.InputError(
            "give either --frame, the variable that marks each work cycle, or a fixed --window"
        )
    try:
        recipe = Recipe(
            frame=frame,
            marks=None if marks is None else marks.value,
            window_ns=None if window is None else taktlog.parse_duration(window),
            subframe=subframe,
            variables=(*(variables or ["*"]), *(more_variables or ())),
            method=method.value,
            false_alarms=false_alarms,
            bad_frames=bad_frames,
        )
    except taktlog.SettingError as error:
        raise taktlog.InputError(f"--{str(error.keys[0]).replace('_', '-')}: {error}") from None
    train_model(_stretch(store, series, start, end), recipe, labels, output)


def score(
    store: Store,
    model: Annotated[Path, typer.Option(help="A model from `taktlog train`.")],
    series: Series = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The CSV file. Default: standard output.")
    ] = None,
    start: From = None,
    end: To = None,
) -> None:
    """Give each work cycle of a series a score and a verdict."""
    from taktlog_plugins.monitor._offline import score_frames

    score_frames(_stretch(store, series, start, end), model, output)
