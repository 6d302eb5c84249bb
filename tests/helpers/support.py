"""Helpers that many test files use."""

import math
from pathlib import Path

from scipy import stats

import geocache

ROOT = Path(__file__).resolve().parents[2]
TOWN = ROOT / "maps" / "synthetic-town.csv"


def scenario(base=None, **keys):
    """A scenario from keys such as `stations__range=50`."""
    changes = {key.replace("__", "."): value for key, value in keys.items()}
    return (base or geocache.Scenario()).updated(changes)


def standard_error(result, metric):
    values = result.replications[metric]
    return values.std() / math.sqrt(len(values))


def assert_agrees(result, metric, expected=None, slack=1e-9):
    """The 99.9% interval, widened by `slack`, holds the expected value: by default, theory's."""
    expected = result.theory[metric] if expected is None else expected
    quantile = stats.t.ppf(0.9995, len(result.replications) - 1)
    margin = quantile * standard_error(result, metric) + slack
    mean = result.simulated[metric].mean
    assert abs(mean - expected) <= margin, f"{metric}: {mean} +- {margin}, not {expected}"


def finished(study, **options):
    model = geocache.CachingModel(study, **options)
    model.run_model()
    return model


def recorded(model):
    """Run a model, and return each request's macro share and what each station in range sent."""
    missing, fetched = [], []

    def record(batch, outcome, points):
        missing.extend(outcome.missing)
        fetched.extend(outcome.fetched)

    model.watchers.append(record)
    model.run_model()
    return missing, fetched
