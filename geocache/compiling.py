"""Compiling kernels with Numba, keeping their machine code on disk, and the helpers they share.

Numba mistypes `:=`, so kernels do not use it. With NUMBA_DISABLE_JIT=1 they run as plain Python,
where NumPy does not widen 32-bit numbers as Numba does, so kernels widen them where it matters.
"""

import functools
import os
import sys
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, typeof_impl

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    return _compiled(_stamped(function))


def inline(function: Function) -> Function:
    """For a small helper that is pasted into the kernels that call it.

    It must not allocate arrays: it is compiled without reference counting, whose atomic
    operations on each array argument would cost more than the helper itself.
    """
    if numba.config.DISABLE_JIT:
        return function
    if not function.__module__.startswith("geocache."):
        return _compiled(_stamped(function), forceinline=True, _nrt=False)
    return cast(Function, _Helper(function))


class _Helper:
    """Kernels get a form with no entry from Python, which would be slow to compile."""

    def __init__(self, function: Any) -> None:
        functools.update_wrapper(self, function)
        # Numba first looks at the file when the helper is used, which may be after an edit.
        self.py_func, self._stamp = _stamped(function), zlib.crc32(_source(function.__module__))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._for_python(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__name__

    @functools.cached_property
    def for_kernels(self) -> Any:
        return self._form("inner", no_cpython_wrapper=True)

    @functools.cached_property
    def _for_python(self) -> Any:
        return self._form("outer")

    def _form(self, name: str, **options: bool) -> Any:
        plain = self.py_func
        copy = FunctionType(
            plain.__code__, plain.__globals__, None, plain.__defaults__, plain.__closure__
        )
        copy.__qualname__ = f"{plain.__qualname__}_{self._stamp:08x}_{name}"
        return _compiled(copy, forceinline=True, _nrt=False, **options)


typeof_impl.register(_Helper, lambda helper, context: typeof_impl(helper.for_kernels, context))


@functools.cache
def specialised(template: Callable[..., Any], parts: Any, **flags: bool) -> Callable[..., Any]:
    """A kernel from a module of plain functions, whose globals `parts` and `flags` replace.

    Numba cannot keep a kernel on disk if it is given functions as arguments or in a closure.
    As for `inline`, nothing in the module may allocate arrays.
    """
    scope, stamp = template.__globals__ | parts._asdict() | flags, 0
    for part in (*parts, flags):
        stamp = zlib.crc32(getattr(part, "__name__", repr(part)).encode(), stamp)
        stamp = _stamp(part.__module__, stamp) if callable(part) else stamp
    for name, plain in template.__globals__.items():
        if isinstance(plain, FunctionType) and plain.__globals__ is template.__globals__:
            copy = FunctionType(plain.__code__, scope)
            copy.__qualname__ = f"{name}_{stamp:08x}"
            inner = plain is not template  # its entry from Python would take long to compile
            scope[name] = _compiled(
                _stamped(copy), forceinline=inner, no_cpython_wrapper=inner, _nrt=False
            )
    return scope[template.__name__]


def _prefetch(typing: Any, array: Any, row: Any) -> Any:
    """In a kernel: start loading `array[row]` into the processor's cache. Any row is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        index = context.cast(builder, arguments[1], row, numba.intp)
        offset = builder.mul(index, builder.extract_value(view.strides, 0))
        address = cgutils.pointer_add(builder, view.data, offset, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        call = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(call, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return numba.void(array, row), generate


prefetch = (lambda array, row: None) if numba.config.DISABLE_JIT else intrinsic(_prefetch)


def _stamped(function: Function) -> Function:
    """Numba notices edits only to a kernel's own file. Its name carries those to its imports."""
    function.__qualname__ += f"_{_imports_stamp(function.__module__):08x}"
    if function.__module__.startswith("geocache."):
        _source(function.__module__)  # now, since `specialised` may ask after the file is edited
    return function


def _compiled(function: Function, **options: Any) -> Function:
    compile_ = functools.partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True, **options)
    try:
        return compile_(cache=True)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return compile_(cache=_use_temporary_cache())(function)


@functools.cache
def _imports_stamp(name: str) -> int:
    """A checksum of the files whose kernels and named tuples a module uses, at any remove."""
    sources = set()
    for value in vars(sys.modules[name]).values():
        if isinstance(value, ModuleType) and hasattr(value, "inline"):
            sources.add(value.__name__)
        elif hasattr(value, "py_func") or (isinstance(value, type) and issubclass(value, tuple)):
            sources.add(value.__module__)
    stamp = 0
    for source in sorted(each for each in sources - {name} if each.startswith("geocache.")):
        stamp = _stamp(source, stamp)
    return stamp


def _stamp(name: str, stamp: int) -> int:
    return zlib.crc32(_source(name), stamp ^ _imports_stamp(name))


@functools.cache
def _source(name: str) -> bytes:
    return Path(sys.modules[name].__file__ or "").read_bytes()


def _use_temporary_cache() -> bool:
    """Only if the folder is the user's alone, since what is cached there gets run."""
    try:
        folder = Path(tempfile.gettempdir(), f"geocache-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):
        return False
    private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    if private:
        numba.config.CACHE_DIR = str(folder)
    return private


@inline
def scrambled(key: int) -> int:
    """A 32-bit hash whose leading bits are the best: the key times 2^32 over the golden ratio."""
    return np.int64(int(key) * 2654435769 & 0xFFFFFFFF)  # type: ignore[return-value]
