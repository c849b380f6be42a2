"""`taktlog run` and `taktlog check`."""

from pathlib import Path
from typing import Annotated

import typer

import taktlog

File = Annotated[Path, typer.Argument(help="The deployment file.")]


def run(
    file: File,
    duration: Annotated[
        str | None, typer.Option("--for", help='Stop this long after the first cycle, as in "10s".')
    ] = None,
) -> None:
    """Run a deployment until it ends, or until Ctrl-C."""
    from taktlog.terminal import run_with_status

    run_with_status(taktlog.Deployment.load(file), duration)


def check(file: File) -> None:
    """Validate a deployment without starting it."""
    from taktlog._units import counted

    outline = taktlog.Deployment.load(file).check()
    print(f"{file} is valid.")
    for name, plan in outline.series.items():
        schema, pace = plan.schema, "written by a service"
        if plan.follows:
            pace = f'at each update of "{plan.follows}"'
        elif schema.period_ns:
            interval_ns = schema.period_ns * schema.every
            rate = taktlog.format_size(plan.record_bytes * 1e9 / interval_ns)
            pace = f"every {taktlog.format_duration(interval_ns)}, {rate}/s before compression"
        print(f'  series "{name}": {counted(len(schema.variables), "variable")}, {pace}')
