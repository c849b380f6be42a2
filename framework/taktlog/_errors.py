"""Exceptions, named for what the caller can do next."""

import difflib
from collections.abc import Iterable


class TaktlogError(Exception):
    """Something failed at run time. A command prints the message and exits with 1."""


class InputError(TaktlogError, ValueError):
    """The user's input is wrong, and retrying will not help. A command exits with 2."""


class SettingError(InputError):
    """One setting is wrong. `keys` lead to it, so that the framework can name its line."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


class DamageError(TaktlogError):
    """Stored or received bytes fail their checks. Skip them and report it."""


def suggest(word: str, known: Iterable[str], what: str) -> str:
    """The second half of a failed look-up's message: the nearest name, and what is there."""
    names = list(known)
    if not names:
        return f"there are no {what}"
    listing = ", ".join(names)
    if len(names) > 30:
        listing = f"{', '.join(names[:20])} and {len(names) - 20} more"
    near = difflib.get_close_matches(word, names[:2000], n=1)
    return (f'did you mean "{near[0]}"? The' if near else "the") + f" {what} are: {listing}"
