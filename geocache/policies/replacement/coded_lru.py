"""Distributed LRU over coded chunks, any `library.chunks` of which rebuild a file."""

from typing import Any

from geocache.coding.parameters import Code
from geocache.policies.interface.coding_check import PayloadCheck
from geocache.policies.interface.policy import CodingCheck
from geocache.policies.registry import register_policy
from geocache.policies.replacement.lru import Lru


@register_policy("coded-lru")
class CodedLru(Lru):
    """When a user falls short, a station adds one coded chunk and evicts chunks in LRU order."""

    eviction = Lru.eviction._replace(notes=1, coded=True)
    supports = Lru.supports | {"chunks", "fractional capacity"}

    def __init__(self, world: Any, options: Any) -> None:
        super().__init__(world, options)
        if self.scenario.library.chunks == 1 and not self.library.sized:
            self.require_whole_capacity('with library.chunks = 1 "coded-lru" stores whole files')

    def coding_check(self, model: Any) -> CodingCheck:
        """Follows warm caches, unless a step is so long that the warm-up's last may end the run."""
        run, chunks = self.scenario.run, self.scenario.library.chunks
        while model.warmup is None and 2 * run.step <= run.duration:
            model.step()
        return PayloadCheck(model, lambda file: Code(chunks, (chunks,), exact=True))

    def memory(self) -> dict[str, float]:
        chunks = self.scenario.library.chunks
        files = min(chunks, max(self.world.coverage.mean, 1) * 2)  # for each file's worth of room
        return {key: files * size for key, size in super().memory().items()}
