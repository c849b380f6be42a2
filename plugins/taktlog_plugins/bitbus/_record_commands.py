"""`taktlog bitbus node|variable|message`: change the records of a cell file."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import taktlog
from taktlog_plugins.bitbus._options import Address, File, MaxMessage, text_option

if TYPE_CHECKING:
    from taktlog_plugins.bitbus._edits import Editor

node = typer.Typer(help="Add, change or remove a node record.", no_args_is_help=True)
variable = typer.Typer(help="Add, change or remove a variable.", no_args_is_help=True)
message = typer.Typer(help="Add, change or remove a message record.", no_args_is_help=True)

_NodeName = Annotated[str, typer.Argument(metavar="NODE", help="The node's logical name.")]
_VariableName = Annotated[str, typer.Argument(metavar="NODE.VARIABLE", help="Its full name.")]
_MessageName = Annotated[str, typer.Argument(metavar="MESSAGE", help="Its number, or its sink.")]
_Rename = Annotated[str | None, text_option("NAME", "A new name; messages follow it.", "--name")]
_NodeAddress = Annotated[str | None, text_option("ADDRESS", "On the bus, as 0x20.", "--address")]
_Function = Annotated[str | None, text_option("TEXT", "What the node does.")]
_Download = Annotated[str | None, text_option("FILE", "Intel HEX, relative to the cell file.")]
_FirstItd = Annotated[str | None, text_option("ADDRESS", "Its first task descriptor, as 0xFFF0.")]
_Memory = Annotated[str | None, text_option("code|external", "Where its software goes.")]
_ByteOrder = Annotated[str | None, text_option("big|little", "Of its numbers; big by default.")]
_Length = Annotated[str | None, text_option("BYTES", "Its length; a type implies one.")]
_Type = Annotated[str | None, text_option("TYPE", "Such as BOOL, INT or REAL[4].", "--type")]
_Unit = Annotated[str | None, text_option("TEXT", "Its unit, for plots.")]
_WithMessages = Annotated[
    bool, typer.Option("--with-messages", help="Also remove the messages that use it.")
]


@contextlib.contextmanager
def _editing(file: Path, create: bool = False) -> Iterator["Editor"]:
    from taktlog_plugins.bitbus._cell import Cell
    from taktlog_plugins.bitbus._document import NEW_FILE
    from taktlog_plugins.bitbus._edits import Editor, save
    from taktlog_plugins.bitbus._tools import warn
    from taktlog_plugins.bitbus._traffic import traffic_warnings

    editor = Editor(file, NEW_FILE if create and not file.exists() else taktlog.read_text(file))
    try:
        yield editor
        text = editor.result()
    except taktlog.InputError as error:
        raise taktlog.InputError(f"{file} is left as it was: {error}") from None
    save(file, text)
    warn(traffic_warnings(Cell(file, text)))


@node.command("add")
def add_node(
    file: File,
    name: _NodeName,
    address: _NodeAddress,
    function: _Function = None,
    download: _Download = None,
    first_itd: _FirstItd = None,
    memory: _Memory = None,
    max_message: MaxMessage = None,
    byte_order: _ByteOrder = None,
) -> None:
    """Add a node. A missing file is created."""
    with _editing(file, create=True) as editor:
        editor.add("node", "", locals())


@node.command("change")
def change_node(
    file: File,
    old: _NodeName,
    name: _Rename = None,
    address: _NodeAddress = None,
    function: _Function = None,
    download: _Download = None,
    first_itd: _FirstItd = None,
    memory: _Memory = None,
    max_message: MaxMessage = None,
    byte_order: _ByteOrder = None,
) -> None:
    """Change a node. An empty value removes a key."""
    with _editing(file) as editor:
        editor.change("node", old, locals())


@node.command("remove")
def remove_node(file: File, name: _NodeName, with_messages: _WithMessages = False) -> None:
    """Remove a node and its variables."""
    with _editing(file) as editor:
        editor.remove("node", name, with_messages)


@variable.command("add")
def add_variable(
    file: File,
    full_name: _VariableName,
    address: Address,
    length: _Length = None,
    type: _Type = None,
    unit: _Unit = None,
) -> None:
    """Add a variable to a node."""
    owner, dot, name = full_name.partition(".")
    if not dot:
        raise taktlog.InputError(f'write "{full_name}" as NODE.VARIABLE')
    with _editing(file) as editor:
        editor.add("variable", owner, locals())


@variable.command("change")
def change_variable(
    file: File,
    old: _VariableName,
    name: _Rename = None,
    address: Address = None,
    length: _Length = None,
    type: _Type = None,
    unit: _Unit = None,
) -> None:
    """Change a variable. An empty value removes a key."""
    with _editing(file) as editor:
        editor.change("variable", old, locals())


@variable.command("remove")
def remove_variable(file: File, name: _VariableName, with_messages: _WithMessages = False) -> None:
    """Remove a variable."""
    with _editing(file) as editor:
        editor.remove("variable", name, with_messages)


@message.command("add")
def add_message(
    file: File,
    source: Annotated[str, typer.Argument(help="The variable to read, as NODE.VARIABLE.")],
    sink: Annotated[str, typer.Argument(help="The variable that gets the copy.")],
    period: Annotated[str, text_option("TIME", "Between two copies, as 200ms.")],
) -> None:
    """Add a message."""
    with _editing(file) as editor:
        editor.add("message", "", {"source": source, "sink": sink, "period": period})


@message.command("change")
def change_message(
    file: File,
    which: _MessageName,
    source: Annotated[str | None, text_option("NODE.VARIABLE", "A new source.")] = None,
    sink: Annotated[str | None, text_option("NODE.VARIABLE", "A new sink.")] = None,
    period: Annotated[str | None, text_option("TIME", "A new period.")] = None,
) -> None:
    """Change a message."""
    with _editing(file) as editor:
        editor.change("message", which, {"source": source, "sink": sink, "period": period})


@message.command("remove")
def remove_message(file: File, which: _MessageName) -> None:
    """Remove a message."""
    with _editing(file) as editor:
        editor.remove("message", which)


@message.command("clear")
def clear_messages(file: File) -> None:
    """Remove all messages."""
    with _editing(file) as editor:
        editor.clear_messages()
