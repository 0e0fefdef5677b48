"""Records that Python and native code share. Every field takes 8 bytes."""

import typing
from functools import cache
from typing import Annotated, Any, TypeAlias

import numpy as np

# A NumPy array in Python; a raw pointer, indexed without checks, in native code.
Doubles: TypeAlias = Annotated[Any, np.float64]
Integers: TypeAlias = Annotated[Any, np.int64]
ShortIntegers: TypeAlias = Annotated[Any, np.int32]  # for tables that would otherwise outgrow the cache

_ALIGNMENT = 64  # one cache line, and one vector of eight doubles


def doubles(size: int) -> Doubles:
    """Zeros, aligned for vectors. The system provides memory only for the pages that get used."""
    padded = np.zeros(size + _ALIGNMENT // 8)
    start = -padded.ctypes.data % _ALIGNMENT // 8
    return padded[start : start + size]


def integers(size: int) -> Integers:
    return np.zeros(size, dtype=np.int64)


@cache
def fields(struct: type) -> dict[str, tuple[int, Any]]:
    """The position and annotation of each field."""
    hints = typing.get_type_hints(struct, include_extras=True)
    return {name: (index, hint) for index, (name, hint) in enumerate(hints.items())}


class Struct:
    """Subclasses annotate their fields as `float`, `int`, one of the arrays above, a struct or a list of one.

    Fields start as zero or null. A struct keeps alive whatever it points to.
    """

    def __init__(self, **values: Any) -> None:
        kind: type = type(self)
        memory = integers(len(fields(kind)))
        vars(self).update(
            _words=memoryview(memory),
            _floats=memoryview(memory.view(np.float64)),
            _fields=fields(kind),
            _address=memory.ctypes.data,
            _tables={},
        )
        for name, value in values.items():
            setattr(self, name, value)

    if not typing.TYPE_CHECKING:  # so that a type checker still reports misspelt fields

        def __getattr__(self, name: str) -> Any:
            index, hint = vars(self)["_fields"].get(name, (0, None))
            if hint is float or hint is int:
                return (self._floats if hint is float else self._words)[index]
            raise AttributeError(name)

        def __setattr__(self, name: str, value: Any) -> None:
            index, hint = self._fields[name]
            if hint is float:
                self._floats[index] = value
            elif hint is int:
                self._words[index] = value
            else:
                self._words[index] = self._pointer(name, hint, value)
                vars(self)[name] = value

    def _pointer(self, name: str, hint: Any, value: Any) -> int:
        if isinstance(value, Struct):
            return address_of(value)
        if isinstance(value, list):
            table = vars(self)["_tables"][name] = np.array(list(map(address_of, value)), dtype=np.int64)
            return table.ctypes.data
        if value.dtype != hint.__metadata__[0] or not value.flags.c_contiguous:
            raise TypeError(f"{name} needs a contiguous array of {hint.__metadata__[0].__name__}")
        return value.ctypes.data


def address_of(struct: Struct) -> int:
    return vars(struct)["_address"]
