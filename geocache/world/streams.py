"""Independent random streams, so that changing one part of a study leaves the others alone."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The numbers are part of what a seed means: never change one."""

    LAYOUT = 0
    MOBILITY = 1
    DEMAND = 2
    POLICY = 3
    POSITIONS = 4
    AGENTS = 5
    MACRO_LINK = 6
    SMALL_LINKS = 7
    LOCAL_FILES = 8
    HEAD_START = 9
    SHARED_FILLING = 10
    FADING = 11
    PATHS = 12

    def rng(self, seed: int, replication: int, warmup: bool = False) -> np.random.Generator:
        key = (replication, self, 1) if warmup else (replication, self)
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
