"""Copies of an agent, so that neither further training nor another replication changes it."""

import io
import pickle
from typing import Any

import cloudpickle
import gymnasium
from pettingzoo import ParallelEnv

from geocache.learning.caches import Act


def copied(act: Act) -> Act:
    """Unlike `deepcopy`, it copies the variables that a script's function uses, as a worker does.

    Classes, environments and a module's variables are shared, as is an agent that has no pickle.
    """
    shared: list[Any] = []

    def number(part: Any) -> int | None:
        if not isinstance(part, type | gymnasium.Env | ParallelEnv):
            return None
        shared.append(part)
        return len(shared) - 1

    class Writer(cloudpickle.Pickler):
        persistent_id = staticmethod(number)

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    try:
        Writer(data := io.BytesIO()).dump(act)
        return Reader(io.BytesIO(data.getvalue())).load()
    except Exception:  # a lock or an open file, say; registering tells if that matters
        return act
