"""Compiling kernels with Numba, and keeping the result on disk. Nothing else imports Numba."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable, Collection, Iterator
from functools import cache
from types import FunctionType
from typing import TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.core.runtime import rtsys
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import NDArray

from railgram.support import kernel_bytes

T = TypeVar("T")
Function = Callable[..., object]
_Bytes = NDArray[np.uint8]

# Kernels allocate nothing, so they need no reference counts, which would cost more than their own work.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED = _OPTIONS | {"forceinline": True}
_WORD = ir.IntType(64)
_CACHE_LINE, _MOST_PREFETCHED = 64, 1024
_registered: set[Function] = set()


def compiled(function: Callable[..., T], inner: Collection[Function], announce: Callable[[], None]) -> Callable[..., T]:
    """`inner` are the functions that it may call. `announce` is called once, if anything is not on disk yet."""
    _listen(announce)
    reached = list(_reached(function, inner, set()))
    for callee in set(reached[1:]) - _registered:
        register_jitable(**_INLINED)(callee)
        _registered.add(callee)
    # Numba notices a change only in the kernel's own file, so all else that it rests on goes into its name.
    named = FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{_digest(reached)}"
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(named)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(named)
    dispatcher.targetctx = _ForLoading(dispatcher.targetctx)
    return cast("Callable[..., T]", dispatcher)


class _ForLoading:
    """Numba's target context, as its cache sees it. The compiler gets the context itself, and refreshes that."""

    def __init__(self, context: object) -> None:
        self._context = context

    def __getattr__(self, name: str) -> object:
        return getattr(self._context, name)

    def refresh(self) -> None:
        """Machine code from the disk needs the runtime, but not Numba's implementation of Python and NumPy."""
        rtsys.initialize(self._context)


def _globals_of(function: Function) -> list[object]:
    return [function.__globals__[name] for name in function.__code__.co_names if name in function.__globals__]


def _reached(function: Function, inner: Collection[Function], seen: set[Function]) -> Iterator[Function]:
    seen.add(function)
    yield function
    for value in _globals_of(function):
        if isinstance(value, FunctionType) and value in inner and value not in seen:
            yield from _reached(value, inner, seen)


def _digest(functions: list[Function]) -> str:
    digest = hashlib.sha256(repr((numba.config.BOUNDSCHECK, kernel_bytes.HASH_FACTOR, _source(__name__))).encode())
    # An entry from before a class was moved cannot even be loaded, so it must not be found.
    digest.update(_source(functions[0].__module__))
    for function in functions:
        code = function.__code__
        constants = [value for value in _globals_of(function) if isinstance(value, int | float | tuple)]
        digest.update(repr((code.co_code, code.co_consts, code.co_names, constants)).encode())
    return digest.hexdigest()[:12]


@cache
def _source(module: str) -> bytes:
    with open(str(sys.modules[module].__file__), "rb") as file:
        return file.read()


class _FirstCompile(event.Listener):  # type: ignore[misc]
    announce: Callable[[], None] | None = None

    def on_start(self, _: object) -> None:
        if self.announce:
            announce, self.announce = self.announce, None
            announce()

    def on_end(self, _: object) -> None:
        pass


@cache
def _listen(announce: Callable[[], None]) -> None:
    listener = _FirstCompile()
    listener.announce = announce
    event.register("numba:compile", listener)


def _address(context: object, builder: ir.IRBuilder, array_type: object, array: ir.Value, at: ir.Value) -> ir.Value:
    return builder.gep(cgutils.create_struct_proxy(array_type)(context, builder, value=array).data, [at])


def _last_word(module: ir.Module) -> ir.Function:
    """It takes an array's address and size, and an offset with fewer than eight bytes behind it."""
    function = cgutils.get_or_insert_function(
        module, ir.FunctionType(_WORD, [cgutils.voidptr_t, _WORD, _WORD]), "railgram_last_word"
    )
    if function.is_declaration:
        function.linkage, (data, size, at) = "linkonce_odr", function.args
        for attribute in ("cold", "noinline", "nounwind", "readonly"):
            function.attributes.add(attribute)
        builder = ir.IRBuilder(function.append_basic_block())
        left = builder.select(builder.icmp_unsigned("<", at, size), builder.sub(size, at), _WORD(0))
        padded = cgutils.alloca_once_value(builder, _WORD(0))
        cgutils.raw_memcpy(builder, builder.bitcast(padded, data.type), builder.gep(data, [at]), left, 1)
        builder.ret(builder.load(padded))
    return function


@intrinsic  # type: ignore[untyped-decorator]
def _word_or_zeros(_: object, data: types.Array, at: types.Integer) -> tuple[object, Function]:
    """Eight bytes from any address, the first lowest. Numba runs on little-endian machines only.

    Written as Python, this is too long to be inlined, and every read of a byte would be a call. Here only a read near
    the end is one.
    """

    def generate(context: object, builder: ir.IRBuilder, _: object, values: list[ir.Value]) -> ir.Value:
        array, at = cgutils.create_struct_proxy(data)(context, builder, value=values[0]), values[1]
        room = builder.sub(array.nitems, _WORD(7))
        whole_words = builder.select(builder.icmp_signed(">", room, _WORD(0)), room, _WORD(0))
        with builder.if_else(builder.icmp_unsigned("<", at, whole_words), likely=True) as (inside, near_the_end):
            with inside:
                address = builder.bitcast(builder.gep(array.data, [at]), _WORD.as_pointer())
                whole = builder.load(address, align=1), builder.block
            with near_the_end:
                padded = builder.call(_last_word(builder.module), [array.data, array.nitems, at]), builder.block
        word = builder.phi(_WORD)
        word.add_incoming(*whole)
        word.add_incoming(*padded)
        return word

    return types.int64(data, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _reversed(_: object, word: types.Integer) -> tuple[object, Function]:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.bswap(values[0])


@intrinsic  # type: ignore[untyped-decorator]
def _move(
    _: object, target: types.Array, to: types.Integer, source: types.Array, at: types.Integer, size: types.Integer
) -> tuple[object, Function]:
    def generate(context: object, builder: ir.IRBuilder, _: object, values: list[ir.Value]) -> None:
        ends = _address(context, builder, target, *values[:2]), _address(context, builder, source, *values[2:4])
        cgutils.raw_memmove(builder, *ends, values[4], 1)

    return types.void(target, types.int64, source, types.int64, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _ask_for(_: object, data: types.Array, at: types.Integer) -> tuple[object, Function]:
    def generate(context: object, builder: ir.IRBuilder, _: object, values: list[ir.Value]) -> None:
        flag = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        to_read, every_cache, as_data = flag(0), flag(3), flag(1)
        builder.call(hint, [_address(context, builder, data, *values), to_read, every_cache, as_data])

    return types.void(data, types.int64), generate


def _big(data: _Bytes, at: int, size: int) -> int:
    word: int = _reversed(_word_or_zeros(data, at))
    return word if size == 8 else word >> 64 - 8 * size & ~(-1 << 8 * size)


def _little(data: _Bytes, at: int, size: int) -> int:
    word: int = _word_or_zeros(data, at)
    return word if size == 8 else word & ~(-1 << 8 * size)


def _copy_bytes(target: _Bytes, to: int, source: _Bytes, at: int, size: int) -> None:
    if to < 0 or at < 0 or size < 0 or to + size > len(target) or at + size > len(source):
        raise IndexError("a copy outside its array")
    _move(target, to, source, at, size)


def _prefetch(data: _Bytes, start: int, end: int) -> None:
    for at in range(start, min(end, start + _MOST_PREFETCHED) + _CACHE_LINE - 1, _CACHE_LINE):
        _ask_for(data, at)


def _mix(state: int, value: int) -> int:
    """Unsigned, since the compiler takes it for granted that signed numbers never overflow."""
    factor = np.uint64(kernel_bytes.HASH_FACTOR)
    mixed = (np.uint64(state) << np.uint64(1) ^ np.uint64(value)) * factor + factor
    mixed = (mixed ^ mixed >> np.uint64(32)) * factor
    return np.int64(mixed ^ mixed >> np.uint64(29)) & 0x7FFFFFFFFFFFFFFF  # type: ignore[return-value]


def _replace(function: Function, machine: Function) -> None:
    overload(function, jit_options=_INLINED, strict=False)(lambda *_: machine)


_replace(kernel_bytes.mix, _mix)
_replace(kernel_bytes.big, _big)
_replace(kernel_bytes.little, _little)
_replace(kernel_bytes.prefetch, _prefetch)
_replace(kernel_bytes.copy_bytes, _copy_bytes)
