"""Kernels: loops over arrays that are written once in Python, and compiled by Numba when there is enough to do.

A kernel must mean the same either way. So it uses only `int`, `float` and `bool`, rows, arrays that its caller made,
and functions marked `@inner`; it allocates nothing, and keeps every integer within 64 signed bits. Compiled code
checks no index, so a kernel checks each one that comes from its input. See docs/about/architecture.md.
"""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable
from functools import cache, partial, update_wrapper
from typing import TYPE_CHECKING, Generic, ParamSpec, TypeAlias, TypeVar, cast

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Bytes: TypeAlias = "NDArray[np.uint8]"
Ints: TypeAlias = "NDArray[np.int64]"
Floats: TypeAlias = "NDArray[np.float64]"

COMPILE_FROM_BYTES = 1 << 20
"""Less input than this is read sooner than the compiler loads."""
_NUMBERS = (int, float)

P = ParamSpec("P")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., object])
RowType = TypeVar("RowType", bound=type[ctypes.Structure])


class Engine:
    """Whether this process runs kernels as Python or compiled. `RAILGRAM_KERNELS` can settle it from the start."""

    def __init__(self) -> None:
        self.mode = os.environ.get("RAILGRAM_KERNELS", "")
        """`compiled`; `slow`, as for a small file; `interpreted`, the fast lanes as Python; or empty, by the work."""
        self.on_first_compile: Callable[[], None] = lambda: None
        self._bytes = 0

    def expect(self, size: int) -> None:
        """So many more bytes of input are coming."""
        self._bytes += size

    @property
    def compiles(self) -> bool:
        return self.mode == "compiled" or (self._bytes >= COMPILE_FROM_BYTES and not self.mode)

    @property
    def fast_lanes(self) -> bool:
        """Whether a step that can also do its work row by row, in its slow lane, should use its kernel."""
        return self.mode == "interpreted" or self.compiles


ENGINE = Engine()
INNER_FUNCTIONS: set[Callable[..., object]] = set()


class Row(ctypes.Structure):
    """One row of a `Table`, which Python and kernels both read and write by name. Declare it with `@row`."""


def row(declared: RowType) -> RowType:
    """Give a subclass of `Row` a 64-bit cell for each `int` and `float` that it annotates."""
    kinds = declared.__annotations__.items()
    declared._fields_ = [
        (name, ctypes.c_double if kind in (float, "float") else ctypes.c_int64) for name, kind in kinds
    ]
    return declared


def inner(function: F) -> F:
    """Mark a function that kernels call. From Python it stays the plain function."""
    INNER_FUNCTIONS.add(function)
    return function


class Kernel(Generic[P, T]):
    """A loop that Python calls, by position only, with numbers, tables, contiguous arrays and named tuples of them."""

    def __init__(self, function: Callable[P, T]) -> None:
        self.function = function
        self._compiled: Callable[..., T] | None = None
        update_wrapper(self, function)

    def __call__(self, *arguments: P.args, **_: P.kwargs) -> T:
        if not ENGINE.compiles:
            return cast("Callable[..., T]", self.function)(*_all_lowered(arguments, False))
        if self._compiled is None:
            from railgram.support.compiler import compiled

            self._compiled = compiled(self.function, INNER_FUNCTIONS, ENGINE.on_first_compile)
        return self._compiled(*_all_lowered(arguments, True))


def kernel(function: Callable[P, T]) -> Kernel[P, T]:
    return Kernel(function)


class _Prepared:
    def __init__(self, argument: object) -> None:
        self.kernel_view = cache(partial(_lowered, argument))


def prepared(argument: T) -> T:
    """A large argument for many short calls. It is only for kernels, and is good until one of its tables grows."""
    return cast(T, _Prepared(argument))


def _all_lowered(arguments: tuple[object, ...], compiled: bool) -> list[object]:
    return [each if type(each) is int else _lowered(each, compiled) for each in arguments]


def _lowered(argument: object, compiled: bool) -> object:
    """As Python, a kernel gets views that give plain integers, since NumPy's own are slow and overflow."""
    if view := getattr(argument, "kernel_view", None):
        return view(compiled)
    if isinstance(argument, tuple):
        return tuple.__new__(type(argument), _all_lowered(argument, compiled))
    if isinstance(argument, _NUMBERS):
        return argument
    flags = cast("Bytes", argument).flags
    if not (flags.c_contiguous and flags.writeable):
        raise TypeError("a kernel takes contiguous, writable arrays: any other kind would be compiled anew")
    return argument if compiled else cast("Bytes", argument).data
