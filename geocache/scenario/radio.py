"""The `[radio]` table, and its rules."""

from collections.abc import Iterator
from typing import Any, Literal

from geocache.scenario.tables import Table


class Radio(Table):
    model: Literal["power-law", "umi", "uma"] | None = None


def ignored_keys(scenario: Any) -> dict[str, str]:
    """See `rules.ignored_keys`."""
    if scenario.radio.model is None:
        return {f"radio.{key}": "radio.model is not set" for key in Radio.model_fields}
    return {"stations.range": "radio.model is set, so the signal decides who is in range"}


def conflicts(scenario: Any) -> Iterator[str]:
    if scenario.links.by_radio and scenario.radio.model is None:
        yield 'links.small_rate "radio" needs radio.model, as in "umi".'
