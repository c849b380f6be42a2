"""Trigger conditions: their grammar, and parsing them to a tree.

condition  = conjunction {"or" conjunction}
conjunction = negation {"and" negation}
negation   = "not" negation | "(" condition ")" | operand [relation operand]
operand    = name | "name" | 'text' | number | true | false
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import attrs

import taktlog

MAX_LENGTH = 16_384
MAX_DEPTH = 32
RELATIONS = ("<=", ">=", "==", "!=", "<", ">")
_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>"(?:[^"]|"")*+")|(?P<text>'(?:[^']|'')*+')"""
    r"""|(?P<sign>[<>=!]+|[&|]+|[()"'])|(?P<word>[^\s<>=!&|()"']+))"""
)
_WHOLE = re.compile(r"[+-]?[0-9]{1,20}")
_HEXADECIMAL = re.compile(r"(?:0x|16#)([0-9a-f]{1,16})")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+")
_MEANT = {"=": "==", "<>": "!=", "=>": ">=", "=<": "<=", "!": "not", "&&": "and", "||": "or"}


@attrs.frozen
class Name:
    text: str
    quoted: bool = False


Operand: TypeAlias = Name | str | int | float


@attrs.frozen
class Comparison:
    """An operand on its own is compared with `!= 0`."""

    left: Operand
    relation: str
    right: Operand


@attrs.frozen
class Logic:
    operator: str  # "and", "or" or "not"
    parts: tuple["Node", ...]


Node: TypeAlias = Comparison | Logic


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.rstrip()):
        kind = str(match.lastgroup)
        if kind == "word" and match[kind].lower() in ("and", "or", "not"):
            yield _Token("sign", match[kind].lower(), match.start(kind) + 1)
        else:
            yield _Token(kind, match[kind], match.start(kind) + 1)
    yield _Token("end", "", len(text) + 1)


def _word(word: str) -> Operand:
    lower = word.lower()
    if lower in ("true", "false"):
        return int(lower == "true")
    if _WHOLE.fullmatch(lower):
        return int(lower)
    if _DECIMAL_COMMA.fullmatch(lower):
        raise taktlog.InputError(f"write {word[:40]} with a decimal point")
    if match := _HEXADECIMAL.fullmatch(lower):
        return int(match[1], 16)
    return float(lower) if _DECIMAL.fullmatch(lower) else Name(word)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = _tokens(text)
        self._next = next(self._tokens)

    def _take(self, *signs: str) -> str | None:
        if self._next.kind != "sign" or self._next.text not in signs:
            return None
        taken, self._next = self._next, next(self._tokens)
        return taken.text

    def _unexpected(self, expected: str) -> taktlog.InputError:
        kind, text, column = self._next
        problem = f"expected {expected}, got {'the end' if kind == 'end' else text[:40]}"
        if kind == "sign" and text in _MEANT:
            problem += f"; write {_MEANT[text]}"
        elif kind == "sign" and text in ("'", '"'):
            problem = "this quote is not closed"
        elif kind == "sign" and text in RELATIONS:
            problem += "; write a range as `1 < x and x < 9`"
        elif text in ("+", "-", "*", "/"):
            problem += "; a condition has no arithmetic, so let the program compute the value"
        elif kind != "end":
            problem += '; a name with spaces or signs goes in "double quotes"'
        return taktlog.InputError(f"column {column}: {problem}")

    def whole(self) -> Node:
        node = self._condition(0)
        if self._next.kind != "end":
            raise self._unexpected("`and`, `or` or the end")
        return node

    def _chain(self, operator: str, part: Callable[[], Node]) -> Node:
        parts = [part()]
        while self._take(operator):
            parts.append(part())
        return parts[0] if len(parts) == 1 else Logic(operator, tuple(parts))

    def _condition(self, depth: int) -> Node:
        return self._chain("or", lambda: self._chain("and", lambda: self._negation(depth)))

    def _negation(self, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise taktlog.InputError(f"it is nested more than {MAX_DEPTH} deep; simplify it")
        if self._take("not"):
            return Logic("not", (self._negation(depth + 1),))
        if self._take("("):
            node = self._condition(depth + 1)
            if not self._take(")"):
                raise self._unexpected("a closing )")
            return node
        left = self._operand()
        if relation := self._take(*RELATIONS):
            return Comparison(left, relation, self._operand())
        return Comparison(left, "!=", 0)

    def _operand(self) -> Operand:
        kind, text, _ = self._next
        if kind in ("sign", "end"):
            raise self._unexpected("a name, a number or 'text'")
        self._next = next(self._tokens)
        if kind == "word":
            return _word(text)
        content = text[1:-1].replace(2 * text[0], text[0])
        return content if kind == "text" else Name(content, quoted=True)


def parse(text: str) -> Node:
    """Raises InputError, naming the column."""
    if len(text) > MAX_LENGTH:
        raise taktlog.InputError(f"it has {len(text)} characters; the limit is {MAX_LENGTH}")
    return _Parser(text).whole()
