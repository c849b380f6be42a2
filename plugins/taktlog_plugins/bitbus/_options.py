"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def text_option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


File = Annotated[Path, typer.Argument(metavar="FILE", help="The cell file.")]
Connect = Annotated[str | None, text_option("HOST:PORT", "A gateway or emulator, over UDP.")]
Transport = Annotated[
    str | None,
    text_option("TABLE", """Any transport instead, as in '{type="synclink", device="..."}'."""),
]
Capture = Annotated[Path | None, text_option("FILE", "Write the frames to a pcap file.")]
Timeout = Annotated[str, typer.Option(metavar="TIME", help="Wait this long for each answer.")]
Retries = Annotated[int, typer.Option(metavar="N", min=0, max=100, help="Repeats of a frame.")]
ScanPeriod = Annotated[str, typer.Option(metavar="TIME", help="The length of a scan's window.")]
Node = Annotated[str | None, text_option("ADDRESS", "The node, as 0x20, or its name with --cell.")]
Address = Annotated[str | None, text_option("ADDRESS", "Where in the node, as 0x300.", "--address")]
MaxMessage = Annotated[
    str | None, text_option("BYTES", "20 for the 8044 (the default), up to 255 in IEEE 1118.")
]
