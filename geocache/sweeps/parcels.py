"""A policy on its way to a worker, which may have run other code under the same names."""

import contextlib
import functools
import importlib
import importlib.machinery
import importlib.util
import pickle
import sys
import threading
import uuid
from pathlib import Path
from typing import NamedTuple

import cloudpickle

from geocache.errors import InputError, shorten
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.sweeps import sources
from geocache.sweeps.definitions import Definition, importable
from geocache.version import __version__

_LOADED_GEOCACHE = sources.geocache_digest()
_UNPACKING = threading.Lock()


class WorkerError(Exception):
    """The worker cannot run the sweep's code or data. The message names the cure."""


class Parcel(NamedTuple):
    name: str
    sweep: str
    """New for each sweep, so that nothing which a worker kept from an earlier one matches it."""

    version: str
    geocache: str
    pickled: bytes
    modules: tuple[tuple[str, str], ...]
    """The user's own modules that the policy imports, each with its file's digest."""

    meaning: str | None
    """Changes with the code of a user's policy, in whichever process. None if it is built in."""


def pack(policy: type[Policy]) -> Parcel:
    definition = Definition(policy)
    classes = [each for each in policy.__mro__ if issubclass(each, Policy) and importable(each)]
    homes = {each.__module__.partition(".")[0] for each in classes}
    modules = sources.own_modules(definition.modules, homes)
    meanings = [
        sources.meaning_of(path, policy.__qualname__ if name == policy.__module__ else "")
        for name, path in modules.items()
    ]
    try:
        pickled = cloudpickle.dumps(policy)
    except Exception as error:
        raise InputError(
            f'Policy "{policy.name}" cannot be sent to a worker: {shorten(error, 200)}. '
            "Make that object in the policy's setup, or put the policy in a module."
        ) from None
    built_in = policy.__module__.startswith("geocache.")
    return Parcel(
        *(policy.name, uuid.uuid4().hex, __version__, sources.geocache_digest(), pickled),
        modules=tuple((name, sources.file_digest(path)) for name, path in modules.items()),
        meaning=None if built_in else sources.digest(definition.digest, meanings),
    )


def unpack(parcel: Parcel) -> type[Policy]:
    """In a worker: the policy, with the user's modules imported afresh, once for each sweep."""
    with _UNPACKING:
        return _unpacked(parcel)


@functools.lru_cache(16)
def _unpacked(parcel: Parcel) -> type[Policy]:
    if parcel.version != __version__:
        raise WorkerError(
            f"The worker has geocache {__version__}, not {parcel.version}. Install the same one "
            "there, and restart the worker."
        )
    if parcel.geocache != _LOADED_GEOCACHE:
        raise WorkerError(
            "The worker runs other geocache code than the sweep: one of the two was edited. "
            "Give both the same, and restart the worker."
        )
    _forget({name.partition(".")[0] for name, _ in parcel.modules})
    for name, digest in parcel.modules:
        if (path := sources.locate(name)) is None:
            continue  # if the policy does need it, importing it fails
        if sources.file_digest(path) != digest:
            raise WorkerError(
                f'The worker\'s module "{name}", at {path}, differs from the one that the sweep '
                "began with. Copy the present one there, and sweep again."
            )
        with contextlib.suppress(OSError):  # Python misses an edit that keeps size and second
            Path(importlib.util.cache_from_source(str(path))).unlink()
    with registry.in_worker():
        policy = pickle.loads(parcel.pickled)
    policy.name = parcel.name
    return policy


def _forget(packages: set[str]) -> None:
    """Make the next import read these packages from disk, and the next class be built anew."""
    compiled = tuple(importlib.machinery.EXTENSION_SUFFIXES)
    for name, module in sys.modules.copy().items():
        own = name.partition(".")[0] in packages
        if own and not str(getattr(module, "__file__", "")).endswith(compiled):
            del sys.modules[name]
    importlib.invalidate_caches()
    # cloudpickle reuses a class that it has met before, with the bases that it had then.
    getattr(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", {}).clear()
