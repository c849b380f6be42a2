"""The `taktlog` command. A subcommand's module is imported only when it is used or listed."""

import contextlib
import io
import logging
import os
import pkgutil
import sys
from collections.abc import Mapping
from importlib import metadata
from typing import Annotated, Any, ClassVar

import typer
from typer.core import TyperGroup

from taktlog._errors import InputError, TaktlogError, suggest

_BUILT_IN = {
    "init": "init:init",
    "check": "deployments:check",
    "run": "deployments:run",
    "plugins": "plugins:plugins",
    "doctor": "doctor:doctor",
    "info": "stores:info",
    "export": "export:export",
    "import": "importing:import_files",
    "verify": "stores:verify",
    "compress": "compress:compress",
    "collect": "collect:collect",
    "new": "new:app",
    "emulate": "main:emulate",
}
_PATH_REMEDIES = {
    FileNotFoundError: "check the path",
    IsADirectoryError: "name a file",
    NotADirectoryError: "name a folder",
    FileExistsError: "choose another name",
}
_PLAIN: dict[str, Any] = {
    "add_completion": False,
    "rich_markup_mode": None,
    "pretty_exceptions_enable": False,
    "context_settings": {"help_option_names": ["-h", "--help"]},
}


class _Commands(TyperGroup):
    """An entry point names a function with typer's annotations, or a typer application."""

    entry_point_group: ClassVar[str] = "taktlog.commands"
    built_in: ClassVar[Mapping[str, str]] = _BUILT_IN

    def _offered(self) -> dict[str, str]:
        points = metadata.entry_points(group=self.entry_point_group)
        return dict(sorted((point.name, point.value) for point in points))

    def list_commands(self, ctx: Any) -> list[str]:
        return list({**self.built_in, **self._offered()})

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name in self.built_in:
            target = f"taktlog._cli.{self.built_in[cmd_name]}"
        elif not (target := self._offered().get(cmd_name, "")):
            known = suggest(cmd_name, self.list_commands(ctx), "commands")
            raise InputError(f'no command "{cmd_name}"; {known}')
        try:
            found = pkgutil.resolve_name(target)
        except Exception as error:
            found = _broken(f'the command "{cmd_name}" fails to import: {error!r}')
        outer = typer.Typer(**_PLAIN)
        if isinstance(found, typer.Typer):
            outer.add_typer(found, name=cmd_name, no_args_is_help=True)
            return typer.main.get_group(outer).commands[cmd_name]
        outer.command(cmd_name)(found)
        return typer.main.get_command(outer)


def _broken(message: str) -> Any:
    def command() -> None:
        """(fails to import)"""
        raise InputError(message)

    return command


class _Emulators(_Commands):
    entry_point_group = "taktlog.emulators"
    built_in: ClassVar[Mapping[str, str]] = {}


app = typer.Typer(cls=_Commands, no_args_is_help=True, **_PLAIN)
emulate = typer.Typer(cls=_Emulators, help="Run an emulated device until stopped.", **_PLAIN)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"taktlog {metadata.version('taktlog')}")
        raise typer.Exit


@app.callback()
def _taktlog(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Record every variable of a machine in every control cycle."""


class _LogLines(logging.Handler):
    """Looks `sys.stderr` up each time, since a live display replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        with contextlib.suppress(OSError):
            print(level + self.format(record), file=sys.stderr, flush=True)


def _exit_status(error: BaseException) -> tuple[int, str] | None:
    if isinstance(error, BaseExceptionGroup):
        return _exit_status(error.exceptions[0])
    if isinstance(error, TaktlogError):
        return 2 if isinstance(error, InputError) else 1, str(error)
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        message = f"{place}{error.strerror or error}"
        remedy = _PATH_REMEDIES.get(type(error))
        return (2, f"{message}; {remedy}") if remedy else (1, message)
    return None


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin beside the cycle
    if isinstance(sys.stdout, io.TextIOWrapper):  # names hold more than some locales can print
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.getLogger().addHandler(_LogLines())
    for name in ("taktlog", "taktlog_plugins", "taktlog_emulators"):
        logging.getLogger(name).setLevel(logging.INFO)
    try:
        app(prog_name="taktlog")
    except Exception as error:
        if (outcome := _exit_status(error)) is None:
            raise
        print(f"error: {outcome[1]}", file=sys.stderr)
        sys.exit(outcome[0])
