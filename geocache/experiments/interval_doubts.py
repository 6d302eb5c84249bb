"""Why an interval over replications may miss the long-run value more than one time in twenty.

benchmarks/interval_coverage.py measures how well these rules do.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from geocache.arrays import Floats
from geocache.network.warmup.convergence import OCCUPANCY_TOLERANCE

_MEANS = ("miss_probability", "macro_fraction", "small_fraction", "delay")
_PERCENTILES = ("delay_p95", "delay_p99")
_SKEWED_MEAN, _SKEWED_PERCENTILE = 0.35, 0.1
"""The standard deviation over the mean from which ten replications are too few, or too short."""


_Table = dict[str, Floats]


def doubts_about(rows: Sequence[Mapping[str, Any]], theory: Mapping[str, float]) -> list[str]:
    """For the rows of one study's replications."""
    table = {name: np.array([row.get(name, 0) for row in rows], float) for name in rows[-1]}
    doubts = list(_unsettled(table))
    if empty := int((table["requests"] == 0).sum()):
        doubts.append(
            f"{empty} of {len(rows)} replications had no request, and count in no ratio. "
            "Raise run.duration or demand.rate."
        )
        table = {name: values[table["requests"] > 0] for name, values in table.items()}
    if len(table["requests"]) > 1:
        doubts += _drifting(table) if table["settled"].all() else []
        doubts += [*_all_alike(table, theory.get("miss_probability", math.nan)), *_skewed(table)]
    return doubts


def _unsettled(table: _Table) -> Iterator[str]:
    count, requests = len(table["requests"]), table["requests"].sum()
    if unsettled := int((table["settled"] == 0).sum()):
        extra = table["head_start"].max() if "head_start" in table else 0
        head_start = f" and a head start of {extra:,.0f} requests" * bool(extra)
        yield (
            f"In {unsettled} of {count} replications the network had not settled after a "
            f"warm-up of {table['warmup'].max():,.0f} s{head_start}, so the results still depend "
            "on the empty start. Set a run.warmup with more requests than that."
        )
    elif "filling" in table and requests:
        miss, effects = table["misses"].sum() / requests, []
        filling, growth = table["filling"].mean(), table["growth"].mean()
        if count > 1:
            error = table["miss_probability"].std(ddof=1) / math.sqrt(count)
            if filling > max(math.sqrt(miss * (1 - miss) / requests), error):
                effects.append(f"the miss probability may yet fall by about {filling:.1g}")
        if growth > OCCUPANCY_TOLERANCE:
            effects.append(f"occupancy grew by {growth:.0%} in its second half, and will go on")
        if effects:
            yield f"Some caches were still filling when the warm-up ended: {'; '.join(effects)}."


def _drifting(table: _Table) -> list[str]:
    """A change that no single replication can tell from noise shows in all of them together."""
    drifts, count = table.get("drift", np.zeros(2)), len(table["requests"])
    change, error = drifts.mean(), table["miss_probability"].std(ddof=1) / math.sqrt(count)
    noise = stdtrit(count - 1, 0.9995) * drifts.std(ddof=1) / math.sqrt(count)
    if not abs(change) > max(noise, error):
        return []
    moved = f"{'rose' if change > 0 else 'fell'} by {abs(change):.1g}"
    return [
        f"The caches had not settled: the miss probability still {moved} from one stretch of "
        "requests to the next. In the long run it can differ by several times that, which the "
        "interval does not show. Set a longer run.warmup."
    ]


def _all_alike(table: _Table, expected: float) -> Iterator[str]:
    requests = table["requests"].sum()
    if not table["misses"].any() and expected != 0:
        yield (
            f"None of {requests:,.0f} requests missed, so the interval has no width. That shows "
            "only that misses are rare, not that there are none."
        )
    elif expected < 1 and not table["small_fraction"].any():
        yield (
            f"None of {requests:,.0f} requests hit, so the interval has no width, but theory says "
            "that some do. Raise run.duration."
        )


def _skewed(table: _Table) -> Iterator[str]:
    """More replications cure a skewed mean. They make a percentile worse, as its bias stays."""
    scale = math.sqrt(len(table["requests"]) / 10)
    if names := _varying(table, _MEANS, _SKEWED_MEAN * max(scale, 1)):
        yield (
            f"The replications differ widely in {names}: a few rare layouts or bursts decide the "
            "mean, and the interval is too narrow if they were not drawn. Raise "
            "run.replications, run.duration or the size of the area."
        )
    if names := _varying(table, _PERCENTILES, _SKEWED_PERCENTILE / max(scale, 1)):
        yield (
            f"The replications differ widely in {names}. A short run sees too few long delays, so "
            "the value is probably too low and its interval too narrow. Raise run.duration."
        )


def _varying(table: _Table, names: tuple[str, ...], most: float) -> str:
    """Those metrics whose standard deviation is more than this share of their mean."""
    finite = [name for name in names if name in table and table[name].max() < math.inf]
    return " and ".join(n for n in finite if table[n].std(ddof=1) > most * table[n].mean() > 1e-12)
