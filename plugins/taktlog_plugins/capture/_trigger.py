"""A condition whose names are found in a deployment's series, and its truth on their records."""

import operator
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

import taktlog
from taktlog_plugins.capture._condition import Comparison, Logic, Name, Node, Operand, parse

_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_ELEMENT = re.compile(r"(.+)\[([0-9]{1,9})\]", re.S)

Flags = NDArray[np.bool_]


class Column(NamedTuple):
    values: Any  # an array, or a constant
    known: Flags


@attrs.frozen
class Place:
    """`name` is that of a variable of `series`, or of an element of one."""

    series: str
    name: str

    @property
    def variables(self) -> list[str]:
        match = _ELEMENT.fullmatch(self.name)
        return [self.name, match[1]] if match else [self.name]

    def find(self, schema: taktlog.Schema) -> tuple[taktlog.Variable, int | None] | None:
        if self.name in schema:
            return schema[self.name], None
        match = _ELEMENT.fullmatch(self.name)
        if match and match[1] in schema and int(match[2]) < (schema[match[1]].count or 0):
            return schema[match[1]], int(match[2])
        return None

    def column(self, batch: taktlog.Batch) -> Column | None:
        """None if these records have no such single value."""
        if (found := self.find(batch.schema)) is None:
            return None
        name, element = found[0].name, found[1]
        values = batch.values[name] if element is None else batch.values[name][:, element]
        known = ~batch.absent[name] if name in batch.absent else np.ones(len(batch), bool)
        return Column(values, known) if values.ndim == 1 else None


def _is_text(values: Any) -> bool:
    return isinstance(values, str) or getattr(values, "dtype", None) == np.dtype(object)


class Trigger:
    """Raises InputError if the condition cannot work on these series."""

    def __init__(self, text: str, series: str, plans: Mapping[str, taktlog.SeriesPlan]) -> None:
        self._own, self._plans = series, plans
        self.places: dict[str, Place] = {}
        self._root = self._bind(parse(text))

    def _candidates(self, name: str) -> list[Place]:
        """In the captured series; else as `<series>.<variable>`; else in any other series."""
        plans = self._plans
        groups = (
            [Place(self._own, name)],
            [Place(s, name[len(s) + 1 :]) for s in plans if name.startswith(f"{s}.")],
            [Place(s, name) for s in plans],
        )
        for fits in (self._is_declared, self._may_come):
            for group in groups:
                if found := list(filter(fits, group)):
                    return found
        return []

    def _is_declared(self, place: Place) -> bool:
        return place.find(self._plans[place.series].schema) is not None

    def _may_come(self, place: Place) -> bool:
        """Some sources declare their variables only as they run."""
        plan = self._plans[place.series]
        return not plan.schema.variables and place.name.startswith(f"{plan.follows}.")

    def _place(self, name: str) -> None:
        found = self._candidates(name)
        if len(found) > 1:
            options = " or ".join(f'"{place.series}.{place.name}"' for place in found)
            raise taktlog.InputError(f'several series have "{name}"; write {options}')
        if not found:
            known = [
                variable if series == self._own else f"{series}.{variable}"
                for series, plan in self._plans.items()
                for variable in plan.schema.names
            ]
            raise taktlog.InputError(
                f'no variable "{name}"; {taktlog.suggest(name, known, "variables")}'
            )
        self.places[name] = found[0]

    def _kind(self, operand: Operand) -> str | None:
        """ "text" or "number"; None where only the run will tell."""
        if not isinstance(operand, Name):
            return "text" if isinstance(operand, str) else "number"
        self._place(operand.text)
        place = self.places[operand.text]
        plan = self._plans[place.series]
        if plan.follows or (found := place.find(plan.schema)) is None:
            return None
        if found[0].count and found[1] is None:
            raise taktlog.InputError(
                f'"{operand.text}" is an array; name an element, such as "{operand.text}[0]"'
            )
        return "text" if found[0].base == "STRING" else "number"

    def _bind(self, node: Node) -> Node:
        if isinstance(node, Logic):
            return Logic(node.operator, tuple(map(self._bind, node.parts)))
        left, right = node.left, node.right
        if not (isinstance(left, Name) or isinstance(right, Name)):
            raise taktlog.InputError(f"{left!r} is compared with no variable; name one")
        kind = self._kind(left)
        is_unknown = isinstance(right, Name) and not self._candidates(right.text)
        if isinstance(right, Name) and right.quoted and is_unknown and kind != "number":
            right = right.text  # phase == "End"
        if {kind, self._kind(right)} == {"text", "number"}:
            name = next(side.text for side in (left, right) if isinstance(side, Name))
            raise taktlog.InputError(
                f"\"{name}\": this compares text with a number; text goes in 'single quotes'"
            )
        return Comparison(left, node.relation, right)

    def evaluate(self, columns: Mapping[str, Column], count: int) -> tuple[Flags, set[str]]:
        """Where it is true, and the names that could not be compared.

        A comparison with an absent value is neither true nor false, and nor is its negation.
        """
        unusable: set[str] = set()
        nowhere = np.zeros(count, bool)

        def column(operand: Operand) -> Column | None:
            if isinstance(operand, Name):
                return columns.get(operand.text)
            return Column(operand, ~nowhere)

        def compare(node: Comparison) -> tuple[Flags, Flags]:
            left, right = column(node.left), column(node.right)
            if left is None or right is None:
                return nowhere, nowhere
            known = left.known & right.known
            if _is_text(left.values) != _is_text(right.values):
                if known.any():
                    unusable.update(s.text for s in (node.left, node.right) if isinstance(s, Name))
                return nowhere, nowhere
            with np.errstate(over="ignore", invalid="ignore"):
                holds = _RELATIONS[node.relation](_number(left.values), _number(right.values))
            return holds & known, ~holds & known

        def truth(node: Node) -> tuple[Flags, Flags]:
            """Where it is true, and where it is false."""
            if isinstance(node, Comparison):
                return compare(node)
            true, false = zip(*map(truth, node.parts), strict=True)
            if node.operator == "not":
                return false[0], true[0]
            if node.operator == "and":
                return np.logical_and.reduce(true), np.logical_or.reduce(false)
            return np.logical_or.reduce(true), np.logical_and.reduce(false)

        return truth(self._root)[0], unusable


def _number(values: Any) -> Any:
    """numpy compares any Python integer with an integer array, but not with a boolean one."""
    return values.view(np.uint8) if getattr(values, "dtype", None) == np.dtype(bool) else values
