"""The paper's linear and mixed-integer programme (22), as it stands, on HiGHS."""

import numpy as np
from scipy import sparse

from geocache.theory import highs
from geocache.theory.ttl.problem import Kind, Problem, Solution

_NEGLIGIBLE = 1e-9


def variables(problem: Problem) -> int:
    return problem.requests.size * (2 + int((problem.coverage[1:] > _NEGLIGIBLE).sum()))


def solve(problem: Problem, kind: Kind) -> Solution:
    """The variables are mu, then xi, then for FTTL and TTL beta and nu."""
    if problem.saving <= 0:
        return problem.nothing_cached()
    files, slots = problem.requests.shape
    in_range = np.flatnonzero(problem.coverage[1:] > _NEGLIGIBLE) + 1
    counts = [files * slots, len(in_range) * files * slots]
    counts += [0, 0] if kind == "sttl" else [files * slots, files]
    starts = np.cumsum([0, *counts])
    mu, xi, beta, nu = (
        sparse.eye_array(count, starts[-1], k=start, format="csr")
        for count, start in zip(counts, starts, strict=False)
    )

    demand = problem.traffic[:, None] * problem.requests
    refilled = -demand
    refilled[:, 0] += problem.traffic
    served = np.outer(problem.coverage[in_range], demand).ravel()
    costs = problem.refill_cost * refilled.ravel() @ mu - problem.saving * served @ xi

    unit = 2.0 ** np.round(np.log2(np.median(problem.sizes)))  # bytes are too large for HiGHS
    room = sparse.csr_array((problem.sizes[:, None] / unit * problem.time).reshape(1, -1))
    later = np.flatnonzero(np.arange(files * slots) % slots)
    rules = [
        (room @ mu, -np.inf, problem.capacity / unit),  # (5)
        (mu[later] - mu[later - 1], -np.inf, 0),  # (6)
        (xi - sparse.kron(in_range[:, None], mu, "csr"), -np.inf, 0),  # (20)
    ]
    if kind != "sttl":
        apart = mu - nu[np.repeat(np.arange(files), slots)]
        rules += [(mu - beta, -np.inf, 0), (apart + beta, -np.inf, 1), (apart - beta, -1, np.inf)]
    if kind == "ttl":
        rules.append((nu, 1, 1))
    whole = (np.arange(starts[-1]) >= starts[2]) & (np.arange(starts[-1]) < starts[3])

    values, bound = highs.minimise(costs, rules, whole)
    assert values is not None  # caching nothing is always feasible
    fractions = (mu @ values).reshape(files, slots)
    if kind != "sttl":
        level = 1.0 if kind == "ttl" else (nu @ values)[:, None]
        fractions = (beta @ values).round().reshape(files, slots) * level
    fractions = np.minimum.accumulate(problem.tidy(fractions), axis=1)
    return Solution(fractions, min(problem.macro_cost + bound, problem.load(fractions)))
