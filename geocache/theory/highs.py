"""Linear and mixed-integer programmes on HiGHS."""

import contextlib
import ctypes
import functools
import os
import platform
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from geocache.arrays import Bools, Floats


class Optimum(NamedTuple):
    values: Floats | None
    """None if a limit stopped HiGHS before it found any solution."""

    bound: float
    """No solution costs less."""


def minimise(
    costs: Floats,
    constraints: Sequence[tuple[Any, Any, Any]],
    whole: Bools | None = None,
    node_limit: int | None = None,
) -> Optimum:
    """Over variables in [0, 1]. Each constraint is a matrix with its lower and upper limits."""
    # HiGHS's tolerances are absolute, so small costs would drown in them.
    scale = 1e4 / max(float(np.abs(costs).max(initial=0)), 1e-300)
    options = {"mip_rel_gap": 1e-9} | ({} if node_limit is None else {"node_limit": node_limit})
    with _SILENCE:
        found = optimize.milp(
            costs * scale,
            constraints=[optimize.LinearConstraint(*rule) for rule in constraints],
            integrality=whole,
            bounds=(0, 1),
            options=options,
        )
    if found.x is None:
        return Optimum(None, -np.inf)
    bound = found.fun if whole is None or not whole.any() else found.mip_dual_bound
    return Optimum(np.clip(found.x, 0, 1), bound / scale)


class _Silence:
    """HiGHS prints stray debugging lines from C, which would corrupt `--json`.

    Standard output belongs to the process, so the first thread in mutes it and the last one out
    restores it.
    """

    def __init__(self) -> None:
        self._lock, self._solving, self._muted = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._solving:
                glibc = platform.libc_ver()[0] == "glibc"
                self._muted.enter_context(_c_stream_muted() if glibc else _descriptor_muted())
            self._solving += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._solving -= 1
            if not self._solving:
                self._muted.close()


_SILENCE = _Silence()


@contextlib.contextmanager
def _c_stream_muted() -> Iterator[None]:
    """glibc lets a program assign to `stdout`, which spares what Python prints meanwhile."""
    stream = ctypes.c_void_p.in_dll(ctypes.CDLL(None), "stdout")
    saved = stream.value
    stream.value = _null_stream() or saved
    try:
        yield
    finally:
        stream.value = saved


@functools.cache
def _null_stream() -> int | None:
    """Never closed, since another thread may be in the middle of printing to it."""
    fopen = ctypes.CDLL(None).fopen
    fopen.restype = ctypes.c_void_p
    return fopen(os.devnull.encode(), b"we")


@contextlib.contextmanager
def _descriptor_muted() -> Iterator[None]:
    """Meanwhile, Python prints to a copy of the descriptor."""
    with contextlib.ExitStack() as stack:
        if (own := sys.__stdout__) is not None:
            own.flush()
            copy = stack.enter_context(os.fdopen(os.dup(1), "w", 1, own.encoding, own.errors))
            if sys.stdout is own:
                stack.enter_context(contextlib.redirect_stdout(copy))
            with Path(os.devnull).open("wb") as null:
                os.dup2(null.fileno(), 1)
            stack.callback(os.dup2, copy.fileno(), 1)
            if os.name == "posix":
                stack.callback(ctypes.CDLL(None).fflush, None)
        yield
