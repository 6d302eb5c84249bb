"""The scenario: all tables together, with the defaults that depend on other keys."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from geocache.errors import InputError
from geocache.scenario import rules, tables
from geocache.scenario.data import Bytes
from geocache.scenario.keys import FORMAT, Keys
from geocache.scenario.messages import explain

PATH_KEYS = (
    *("area.file", "stations.file", "library.popularity", "demand.file"),
    *("users.density", "users.file", "policy.file", "area.backdrop"),
)
DATA_KEYS = (
    *("stations.capacity", "library.sizes"),
    *("links.macro_rate", "links.small_rate", "delivery.rate"),
)
DEFAULT_REQUESTS = 200_000
DEFAULT_ROUNDS = 2_000
DEFAULT_STEPS = 200
MOST_DEFAULT_STEPS = 2_000
FEWEST_REQUESTS_PER_STEP = 500
REQUESTS_IN_SHORTEST_STEP = 20
DEFAULT_SEPARATE_CELLS = 10


class Scenario(Keys):
    """The description of a study: `Scenario(stations={"range": 50}, policy={"name": "fifo"})`.

    Tables and keys are those of the TOML file, and every key has a default. Bad values raise
    InputError. Files, and the policy's own keys, are checked when the study starts.
    """

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(explain(error, known_keys())) from None
        self._derive_defaults()
        rules.check(self)

    def updated(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with some dotted keys changed. None puts a key back to its default."""
        return Scenario(**with_changes(self._dump(exclude_unset=True), changes))

    def given(self) -> dict[str, Any]:
        """The keys that were given a value, in base units and plain types."""
        return plain(self._dump(exclude_unset=True))

    def sweep_points(self) -> list[dict[str, Any]]:
        """Every combination of the `[sweep]` lists, as changes for `updated`."""
        combinations = itertools.product(*self.sweep.values())
        return [dict(zip(self.sweep, values, strict=True)) for values in combinations]

    def to_dict(self) -> dict[str, Any]:
        """Every key that applies, defaults included, in base units and plain types."""
        unused = list(rules.ignored_keys(self))
        if not self.timed:
            unused.append("links")
        elif not self.links.delayed_hits:  # a sweep knows its stored points by these keys
            unused.append("links.delayed_hits")
        if self.demand.process == "trace":  # these follow from the trace unless they are given
            unused += [key for key in ("users.count", "run.duration") if not self.gives(key)]
        if self.users.training and not self.gives("run.warmup"):  # it stays automatic
            unused.append("run.warmup")
        keys = with_changes(self._dump(), dict.fromkeys(unused))
        if self.sweep:  # which defaults apply, and what they are, differs from point to point
            keys = {"format": FORMAT, "seed": self.seed} | self.given()
        return plain(keys)

    def to_toml(self) -> str:
        """The text of a scenario file that gives the same results."""
        return tomli_w.dumps(self.to_dict())

    def _dump(self, exclude_unset: bool = False) -> dict[str, Any]:
        keys = self.model_dump(exclude_unset=exclude_unset, exclude_none=True, warnings=False)
        for key in DATA_KEYS:  # Pydantic has dropped their units
            name, field = key.split(".")
            if field in keys.get(name, {}):
                keys[name][field] = self.get(key)
        return keys

    def _played(self, start: float, end: float, present: float, rate: float | None) -> "Scenario":
        """A copy that knows when tracks are measured, the mean number of users who are present
        then, and the request rate of a trace."""
        scenario, seconds = self.model_copy(), end - start
        if start and self.run.warmup == "auto":  # the training part is the warm-up
            scenario._fill("run.warmup", start)
        scenario._default("run.duration", seconds)
        if self.demand.process == "rounds":
            scenario._default("run.step", float(f"{seconds / DEFAULT_ROUNDS:.3g}"))
            return scenario._completed(present / scenario.run.step)
        if rate is None:
            scenario._default("demand.rate", max(float(f"{DEFAULT_REQUESTS / seconds:.3g}"), 1e-9))
        else:
            scenario._rate = rate
        scenario._derive_step()
        rules.check(scenario)
        return scenario

    def _completed(self, rate: float, span: float | None = None) -> "Scenario":
        """A copy that knows the request rate of rounds or a trace, and a trace's span."""
        scenario = self.model_copy()
        scenario._rate = rate
        if span is not None:
            warmup = 0.0 if self.run.warmup == "auto" else self.run.warmup
            if warmup >= span or warmup + self.run.duration > span * (1 + 1e-6):
                raise InputError(
                    f"run.warmup and run.duration go beyond the trace, which lasts {span:g} s. "
                    "Lower them, or leave run.duration out."
                )
            scenario._default("run.duration", span - warmup)
            scenario._derive_step()
        rules.check(scenario)
        return scenario

    def _derive_defaults(self) -> None:
        self._default("area.height", self.area.width)
        process = self.demand.process
        if self.stations.layout == "separate":
            self._default("stations.count", DEFAULT_SEPARATE_CELLS)
            if process != "trace" and not self.gives("users.count"):
                share = self.users.count // (self.stations.count or 1)
                self._default("users.per_station", max(share, 1))
        if process == "trace":
            self._default("run.replications", 1)
            for key in ("run.duration", "run.step"):
                self._default(key, tables.DERIVED)
        elif self.users.mobility == "tracks":
            for key in ("demand.rate", "run.duration", "run.step"):
                self._default(key, tables.DERIVED)
        elif process == "rounds":
            self._default("run.step", 1.0)
            self._default("run.duration", DEFAULT_ROUNDS * self.run.step)
        else:
            duration = max(DEFAULT_REQUESTS / self.demand.rate, 1e-9)
            self._default("run.duration", float(f"{duration:.6g}"))
            self._derive_step()

    def _derive_step(self) -> None:
        duration = self.run.duration
        worthwhile = min(FEWEST_REQUESTS_PER_STEP / self.request_rate, duration / 10)
        step = max(duration / DEFAULT_STEPS, worthwhile)
        if self.demand.process != "trace":  # the warm-up of a very short run takes steps too
            step = max(step, REQUESTS_IN_SHORTEST_STEP / self.request_rate)
        if self.users.moving and self.users.mobility != "tracks":  # those are exact at any step
            quarter_range = self.stations.range / 4 / self.users.speeds[1]
            step = min(step, max(quarter_range, duration / MOST_DEFAULT_STEPS))
        self._default("run.step", max(float(f"{step:.3g}"), 1e-9))

    def _default(self, key: str, value: Any) -> None:
        """Fill in a key that was not given, and leave it marked as not given."""
        if not self.gives(key):
            self._fill(key, value)

    def _fill(self, key: str, value: Any) -> None:
        name, field = key.split(".")
        table = getattr(self, name).model_copy(update={field: value})
        table.model_fields_set.discard(field)
        self.__dict__[name] = table


def known_keys(table: type[tables.Table] = Scenario) -> list[str]:
    """Every dotted key but the policies' own."""
    keys = []
    for name, field in table.model_fields.items():
        if isinstance(field.default, tables.Table):
            keys += [f"{name}.{key}" for key in known_keys(type(field.default))]
        else:
            keys.append(name)
    return keys


def with_changes(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables with dotted keys set to new values, or removed where the value is None."""
    changed = dict(keys)
    for key, value in changes.items():
        name, _, rest = key.partition(".")
        if name == "sweep" and rest:
            swept = tables.to_sweep(changed.get(name, {})) | {rest.strip("\"'"): value}
            changed[name] = {each: items for each, items in swept.items() if items is not None}
        elif rest:
            table = changed.get(name, {})
            if not isinstance(table, Mapping):
                raise InputError(f"{key}: {name} is not a table, so it has no key {rest}.")
            changed[name] = with_changes(table, {rest: value})
        elif value is None:
            changed.pop(name, None)
        else:
            changed[name] = value
    return changed


def paths_in(keys: Mapping[str, Any]) -> dict[str, Path]:
    """The files that nested tables name, by dotted key."""
    paths = {}
    for key in PATH_KEYS:
        name, field = key.split(".")
        value = keys[name].get(field) if isinstance(keys.get(name), Mapping) else None
        if isinstance(value, str) and value.strip():
            paths[key] = Path(value)
    return paths


def plain(value: Any) -> Any:
    """In the types of TOML and JSON, without empty tables and values that are not yet known."""
    if isinstance(value, dict):
        items = {name: plain(item) for name, item in value.items()}
        return {name: item for name, item in items.items() if item != {} and item == item}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, Bytes):
        return str(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return str(value) if isinstance(value, Path) else value
