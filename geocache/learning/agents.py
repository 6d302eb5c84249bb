"""A trained agent as a policy."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from geocache.errors import InputError, shorten
from geocache.learning import held_out
from geocache.learning.copies import copied
from geocache.learning.members import Members
from geocache.learning.policy import agent_class
from geocache.policies.registry import register_policy


def register_agent(name: str, act: Any, env: Any) -> None:
    """Make a function from observation to action available as `policy.name`, as it is now.

    `env` is the environment that it was trained in, whose options it keeps. For a `StationsEnv`,
    `act` is one function for all stations, or a mapping from each agent's name to its own.
    """
    own = getattr(env, "unwrapped", env)
    if not isinstance(own, Members):
        raise InputError(
            f"env must be a CachingEnv or a StationsEnv, not {type(own).__name__}. For a vector "
            "environment, give one of its parts."
        )
    whole, episodes = own._whole(act), own._episodes
    if not callable(whole) or not (callable(act) or isinstance(act, Mapping)):
        raise InputError(f"act must be a function from observation to action, not {shorten(act)}.")
    world, end = episodes.world, episodes.training_end
    first, second = (episodes.first_actions(copied(whole)) for _ in range(2))
    policy = agent_class(
        name,
        episodes.settings,
        act=staticmethod(copied(whole)),
        central=whole is act or episodes.settings.files is not None,
        repeats=np.array_equal(first, second),
        trained_step=world.scenario.run.step,
        trained_to=[] if end is None else held_out.bookmarks(world, end),
        __doc__=(getattr(act, "__name__", None) and act.__doc__) or "A trained agent.",
        # As the caller's own class, it is sent to workers whole, and a sweep notices a change.
        __module__=sys._getframe(1).f_globals.get("__name__", "__main__"),
        __qualname__=f"Agent({name})",
    )
    register_policy(name)(policy)
