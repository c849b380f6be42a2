"""`taktlog predict` and `taktlog similar`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import taktlog

if TYPE_CHECKING:
    from taktlog_plugins.predict._settings import Limit

Store = Annotated[Path, typer.Argument(help="The store's folder.")]
Series = Annotated[str | None, typer.Option(help="The series, if the store has several.")]
Variables = Annotated[
    list[str], typer.Option(metavar="NAME...", help="The variables to compare; * is a wildcard.")
]
MoreVariables = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="NAME")]
At = Annotated[str | None, typer.Option(help="When the window ends. Default: the last record.")]
Other = Annotated[str | None, typer.Option("--history", help="Search this series instead.")]
Matches = Annotated[int, typer.Option(help="The most matches to take.")]
Least = Annotated[float, typer.Option(help="The lowest correlation that counts as similar.")]


@contextlib.contextmanager
def _naming_options() -> Iterator[None]:
    try:
        yield
    except taktlog.SettingError as error:
        option = str(error.keys[0]).replace("_", "-").replace("limits", "min or --max")
        raise taktlog.InputError(f"--{option}: {error}") from None


def _choose(
    store: Path, series: str | None, history: str | None
) -> tuple["taktlog.Series", "taktlog.Series | None"]:
    from taktlog.terminal import choose_series

    return choose_series(store, series), None if history is None else choose_series(store, history)


def _limits(lows: list[str], highs: list[str], variables: list[str]) -> dict[str, "Limit"]:
    from taktlog_plugins.predict._settings import Limit

    bounds: dict[str, dict[str, float]] = {}
    for key, texts in (("min", lows), ("max", highs)):
        for text in texts:
            name, _, number = text.rpartition("=")
            try:
                (name,) = [name] if name else variables
                bounds.setdefault(name, {})[key] = float(number.replace(",", "."))
            except ValueError:
                raise taktlog.InputError(
                    f'--{key}: "{text}" is not a limit; write NAME=9.5'
                ) from None
    return {name: Limit(**given) for name, given in bounds.items()}


def predict(
    store: Store,
    variables: Variables,
    horizon: Annotated[str, typer.Option(help="How far ahead to predict, such as 100ms.")],
    series: Series = None,
    window: Annotated[
        str | None, typer.Option(help="The stretch to compare. Default: two horizons.")
    ] = None,
    at: At = None,
    history: Other = None,
    lows: Annotated[
        list[str] | None, typer.Option("--min", help="Warn below this: NAME=X. Repeatable.")
    ] = None,
    highs: Annotated[
        list[str] | None, typer.Option("--max", help="Warn above this: NAME=X. Repeatable.")
    ] = None,
    matches: Matches = 20,
    min_correlation: Least = 0.7,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="For the values: .csv, .jsonl, .parquet.")
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(min=1, max=10_000, help="Instead, predict so often and report the errors."),
    ] = None,
    more_variables: MoreVariables = None,
) -> None:
    """Predict variables from similar moments of the past."""
    import attrs

    from taktlog_plugins.predict._offline import Inquiry, show_forecast, show_trial
    from taktlog_plugins.predict._settings import Question

    if trials and output:
        raise taktlog.InputError("--trials writes no file; leave out -o")
    end_ns = None if at is None else taktlog.parse_time(at) + 1
    own, other = _choose(store, series, history)
    with _naming_options():
        question = Question(
            variables=(*variables, *(more_variables or ())),
            horizon_ns=taktlog.parse_duration(horizon) or 1,
            window_ns=None if window is None else taktlog.parse_duration(window),
            matches=matches,
            min_correlation=min_correlation,
        )
        names = [signal.name for signal in question.signals(own.schema())]
        question = attrs.evolve(question, limits=_limits(lows or [], highs or [], names))
        inquiry = Inquiry.read(question, own, other, end_ns)
    if trials:
        show_trial(inquiry, trials)
    else:
        show_forecast(inquiry, output)


def similar(
    store: Store,
    variables: Variables,
    window: Annotated[str, typer.Option(help="The length of the stretch, such as 400ms.")],
    series: Series = None,
    at: At = None,
    history: Other = None,
    matches: Matches = 20,
    min_correlation: Least = 0.7,
    more_variables: MoreVariables = None,
) -> None:
    """List the stretches that are most like a given one."""
    from taktlog_plugins.predict._offline import Inquiry, show_matches
    from taktlog_plugins.predict._settings import Question

    at_ns = None if at is None else taktlog.parse_time(at)
    with _naming_options():
        question = Question(
            variables=(*variables, *(more_variables or ())),
            window_ns=taktlog.parse_duration(window),
            matches=matches,
            min_correlation=min_correlation,
        )
        inquiry = Inquiry.read(question, *_choose(store, series, history))
    show_matches(inquiry, at_ns)
