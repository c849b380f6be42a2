"""`taktlog init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import taktlog


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("taktlog.toml"),
) -> None:
    """Write a commented deployment to start from."""
    if file.is_dir():
        file /= "taktlog.toml"
    text = Path(__file__).with_name("starter.toml").read_text(encoding="utf-8")
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with file.open("x", encoding="utf-8") as new:
            new.write(text)
    except FileExistsError:
        raise taktlog.InputError(f"{file} exists already; give another name") from None
    print(f"Wrote {file}. Try it with: taktlog run {shlex.quote(str(file))} --for 10s")
