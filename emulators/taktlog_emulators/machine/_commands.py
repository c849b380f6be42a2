"""`taktlog demo`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import taktlog


def demo(
    duration: Annotated[
        str | None, typer.Option("--for", help="Default: until Ctrl-C. The fault comes at 7 s.")
    ] = None,
    into: Annotated[Path, typer.Option(help="The folder to record into.")] = Path("taktlog-demo"),
) -> None:
    """Record an emulated machine and catch its fault."""
    from taktlog.terminal import run_with_status
    from taktlog_emulators.machine import _findings

    try:
        taktlog.parse_duration(duration or "0s")  # before anything is written
    except taktlog.InputError as error:
        raise taktlog.InputError(f"--for: {error}") from None
    into.mkdir(parents=True, exist_ok=True)
    file = into / "demo.toml"
    file.write_bytes(Path(__file__).with_name("demo.toml").read_bytes())
    store = taktlog.Store(into / "store")
    starts = {name: series.marks().durable for name, series in store.items()}
    announced = False

    def announce(status: dict[str, Any]) -> None:
        nonlocal announced
        if not announced and (url := status["services"]["web"]["figures"].get("url")):
            announced = True
            # A live status draws over standard output, but makes room for standard error.
            print(
                f"Watch it at {url}", file=sys.stderr if sys.stdout.isatty() else None, flush=True
            )

    status = run_with_status(taktlog.Deployment.load(file), duration, announce)
    if status["series"]["raw"]["records"]:
        print(*_findings.describe(into, starts, status), sep="\n")
