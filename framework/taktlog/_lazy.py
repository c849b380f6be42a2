"""Names that a module offers before it has imported them."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any


def lazy_names(module: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A `__getattr__` for `module` that imports each name on first use.

    `homes` maps a module, absolute or relative, to its names: `{"._rack": "Rack serve"}`.
    """
    found_in = {name: home for home, names in homes.items() for name in names.split()}

    def look_up(name: str) -> Any:
        if name not in found_in:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(found_in[name], module), name)
        setattr(sys.modules[module], name, value)
        return value

    return look_up
