"""What a policy is made of, where it has no module: in a script, a notebook or a plugin file."""

import dis
import functools
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

from geocache.sweeps.sources import digest


class Definition:
    """Follows an object to the code and values that it uses, as far as they would be pickled.

    The digest is the same in every process, and ignores the rest of the script. A pickle is not.
    """

    def __init__(self, root: object) -> None:
        self.modules: set[str] = set()
        """What a worker has to import."""
        self._seen: dict[int, tuple[object, str]] = {}
        self.digest = self._of(root)

    def _of(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            self._seen[id(value)] = value, digest(*map(self._of, self._parts(value)))
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            return [value.__name__]
        if importable(value):
            self.modules.add(value.__module__)
            return [value.__module__, value.__qualname__]
        if isinstance(value, type):
            members = vars(value).items()
            own = {k: v for k, v in members if not k.startswith("__") or type(v) is FunctionType}
            return [value.__bases__, sorted(own.items())]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return [
                (
                    step.opname,
                    value.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval,
                )
                for step in dis.get_instructions(value)
            ]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if callable(value) or isinstance(value, classmethod):
            if hasattr(value, "__wrapped__"):
                return [value.__wrapped__]
        elif isinstance(value, set | frozenset):
            return sorted(map(self._of, value))
        elif isinstance(value, Mapping):
            return [type(value), *value.items()]
        elif isinstance(value, tuple | list):
            return [type(value), *value]
        return _state(value)

    def _function(self, function: FunctionType) -> list[Any]:
        used = {}
        for step in _steps(function.__code__):
            if step.opname == "IMPORT_NAME":
                self.modules.add(module := step.argval)
            elif step.opname == "IMPORT_FROM":
                self.modules.add(f"{module}.{step.argval}")
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval[:2] != "__":
                used[step.argval] = function.__globals__.get(step.argval)
        cells = [getattr(cell, "cell_contents", None) for cell in function.__closure__ or ()]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used]


def importable(value: Any) -> bool:
    """Whether a class or function can be had by importing its module."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not isinstance(name, str) or module == "__main__" or module not in sys.modules:
        return False
    found: Any = sys.modules[module]
    for part in name.split("."):
        found = getattr(found, part, None)
    return found is value


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield from _steps(step.argval) if isinstance(step.argval, CodeType) else [step]


def _state(value: Any) -> list[Any]:
    try:
        parts = value.__reduce_ex__(4)
    except Exception:  # a lock, say
        return [type(value).__qualname__]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
