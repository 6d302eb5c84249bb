"""The tables of a scenario: each key's type, limits and default."""

import math
import numbers
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    StrictBool,
    model_validator,
)

from geocache.errors import shorten
from geocache.scenario import conversions, values
from geocache.scenario.data import alike, or_bytes
from geocache.scenario.values import (
    Amount,
    Count,
    Density,
    Distance,
    Extent,
    FilePath,
    PositiveCount,
    PositiveSeconds,
    Rate,
    Seconds,
    as_list,
    number,
    one_or_many,
)

DERIVED = math.nan
"""The default of a key that `Scenario` works out from other keys."""

WEIGHT = number()
RATE = number(values.PER_SECOND, least=1e-9)
SIZE = number(least=1e-9)
SHAPE = number(least=0.05, most=20)


def to_seed(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 0:
        raise ValueError(f"must be a whole number, 0 or more, not {shorten(value)}")
    return int(value)


def to_sweep(value: Any, prefix: str = "") -> dict[str, list[Any]]:
    """Dotted keys to lists. Without quotes, TOML reads a dotted key as nested tables."""
    if not isinstance(value, dict):
        raise ValueError(f"must be a table of dotted keys and lists, not {shorten(value)}")
    flat: dict[str, list[Any]] = {}
    for name, item in value.items():
        key, items = prefix + str(name).strip("\"'"), as_list(item)
        if isinstance(item, dict):
            flat |= to_sweep(item, f"{key}.")
        elif not items:
            raise ValueError(f"{key} needs a list of one or more values, not {shorten(item)}")
        elif len(set(map(repr, items))) < len(items):
            raise ValueError(f"{key} lists a value twice. Remove one")
        else:
            flat[key] = [each.tolist() if hasattr(each, "tolist") else each for each in items]
    return flat


def _data(bare: Callable[[Any], Any]) -> PlainValidator:
    """One value or a list, in files or with a unit. Pydantic's own check would drop the unit."""
    return PlainValidator(alike(one_or_many(or_bytes(bare))))


def _to_small_rate(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "radio":
        return "radio"
    return alike(one_or_many(or_bytes(RATE, per_second=True)))(value)


Column = Annotated[str | int, BeforeValidator(conversions.to_column)]
ColumnOrOff = Annotated[
    bool | str | int,
    BeforeValidator(lambda value: value is not False and conversions.to_column(value)),
]


class Table(BaseModel):
    """A group of keys that cannot change and admits no others."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _choices_in_any_case(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        spelt = dict(keys)
        for key, value in keys.items():
            if isinstance(value, str) and key in cls.model_fields:
                choices = list(_choices(cls.model_fields[key].annotation))
                same = (each for each in choices if each.lower() == value.strip().lower())
                spelt[key] = value if value in choices else next(same, value)
        return spelt


def _choices(annotation: Any) -> Iterator[str]:
    for part in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from _choices(part)
        elif isinstance(part, str):
            yield part


class Area(Table):
    shape: Literal["torus", "rectangle", "disc"] = "torus"
    width: Extent = 600.0
    height: Extent = DERIVED
    radius: Extent = 800.0
    file: FilePath | None = None
    center: Annotated[tuple[float, float], BeforeValidator(conversions.to_center)] | None = None
    backdrop: FilePath | None = None
    """A GIS file to draw under the stations. It changes no number."""


class MapColumns(Table):
    """Columns of a map file, by name or by position from 1. Coordinates are found if not named."""

    lat: Column | None = None
    lon: Column | None = None
    x: Column | None = None
    y: Column | None = None
    position: Column | None = None
    range: Column | None = None
    capacity: Column | None = None
    macro: Column | None = None
    azimuth: Column | None = None
    beamwidth: Column | None = None
    height: Column | None = None
    power: Column | None = None
    frequency: Column | None = None
    order: Literal["lat-lon", "lon-lat"] | None = None
    """The order within a `position` cell."""


class Stations(Table):
    layout: Literal["poisson", "uniform", "hexagonal", "cluster", "map", "separate"] = "poisson"
    density: Density = 2000.0
    count: Count | None = None
    cluster_size: Annotated[float, BeforeValidator(number(least=0.01, most=1e4))] = 10.0
    cluster_radius: Extent = 50.0
    file: FilePath | None = None
    crs: Annotated[str, BeforeValidator(conversions.to_crs)] | None = None
    columns: MapColumns = MapColumns()
    layer: str | None = None
    skip_bad_rows: StrictBool | None = None
    range: Distance = 20.0
    capacity: Annotated[float | tuple[float, ...], _data(number())] = 10.0
    neighbour_range: Distance | None = None


class Library(Table):
    files: Annotated[int, BeforeValidator(number(least=1, most=2e9, whole=True))] = 2000
    zipf: Annotated[float, BeforeValidator(number(most=20))] = 1.0
    popularity: (
        Annotated[Path | tuple[Any, ...], BeforeValidator(conversions.to_popularity)] | None
    ) = None
    sizes: Annotated[float | tuple[float, ...], _data(SIZE)] | None = None
    chunks: Annotated[int, BeforeValidator(number(least=1, most=30_000, whole=True))] = 1

    @property
    def by_station(self) -> bool:
        return isinstance(self.popularity, tuple) and isinstance(self.popularity[0], tuple)


class UserColumns(Table):
    """Of `users.density`: each feature's total, or its amount per unit of area. The others are
    of `users.file`, and are looked for if they are not named."""

    weight: Column | None = None
    density: Column | None = None
    user: ColumnOrOff | None = None
    time: Column | None = None
    date: ColumnOrOff | None = None
    lat: Column | None = None
    lon: Column | None = None
    x: Column | None = None
    y: Column | None = None
    position: Column | None = None
    order: Literal["lat-lon", "lon-lat"] | None = None


class Users(Table):
    count: PositiveCount = 100
    per_station: (
        Annotated[int | tuple[int, ...], BeforeValidator(conversions.to_user_counts)] | None
    ) = None
    mobility: Literal[
        "scatter", "static", "straight", "random-waypoint", "gauss-markov", "tracks"
    ] = "scatter"
    speed: Annotated[float | tuple[float, float], BeforeValidator(conversions.to_speed)] = 1.4
    density: FilePath | None = None
    columns: UserColumns = UserColumns()
    skip_bad_rows: StrictBool | None = None
    memory: PositiveSeconds = 30.0
    file: FilePath | None = None
    crs: Annotated[str, BeforeValidator(conversions.to_crs)] | None = None
    gap: PositiveSeconds = 300.0
    top_speed: Annotated[float, BeforeValidator(number(values.METRES_PER_SECOND, least=1e-6))] = (
        60.0
    )
    training: Annotated[float, BeforeValidator(conversions.to_training)] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    time_scale: Annotated[float, BeforeValidator(number(least=1e-12, most=1e9))] = 1.0

    @property
    def speeds(self) -> tuple[float, float]:
        """The lowest and the highest speed."""
        return self.speed if isinstance(self.speed, tuple) else (self.speed, self.speed)

    @property
    def moving(self) -> bool:
        return self.mobility not in ("scatter", "static")


class TraceColumns(Table):
    """Columns of a trace, by name or by position from 1. Those not named are looked for."""

    time: ColumnOrOff | None = None
    item: Column | None = None
    user: ColumnOrOff | None = None
    lat: ColumnOrOff | None = None
    lon: ColumnOrOff | None = None
    date: ColumnOrOff | None = None
    """Where the day stands apart from the time of day."""
    size: ColumnOrOff | None = None


class Demand(Table):
    process: Literal["poisson", "weibull", "shot-noise", "rounds", "trace"] = "poisson"
    shape: Annotated[float | tuple[float, ...], BeforeValidator(one_or_many(SHAPE))] = 0.6
    streams: Literal["area", "station"] = "area"
    lifetime: PositiveSeconds = 3600.0
    rate: Rate = 100.0
    file: FilePath | None = None
    columns: TraceColumns = TraceColumns()
    date_order: Literal["day-first", "month-first"] | None = None
    skip_bad_rows: StrictBool | None = None
    time_scale: Annotated[float, BeforeValidator(number(least=1e-12, most=1e9))] = 1.0


class Links(Table):
    macro_rate: Annotated[float, PlainValidator(or_bytes(RATE, per_second=True))] | None = None
    small_rate: (
        Annotated[float | tuple[float, ...] | str, PlainValidator(_to_small_rate)] | None
    ) = None
    slot: Seconds = 0.0
    service_cv: Annotated[float, BeforeValidator(number(most=100))] = 0.0
    hit_delay: Seconds = 0.0
    uplink_delay: Seconds = 0.0
    delayed_hits: StrictBool = False

    @property
    def by_radio(self) -> bool:
        """Whether each part from a small station has the Shannon rate of its own SINR."""
        return isinstance(self.small_rate, str)

    @property
    def queued(self) -> bool:
        return self.macro_rate is not None or self.small_rate is not None

    @property
    def timed(self) -> bool:
        """Whether requests take any time, so that there is a delay to measure."""
        return self.queued or self.hit_delay > 0 or self.uplink_delay > 0

    @property
    def misses_timed(self) -> bool:
        """Whether a file from the macro station is on its way for any time."""
        return self.macro_rate is not None or self.uplink_delay > 0


class Delivery(Table):
    deadline: Seconds = 0.0
    rate: Annotated[float, PlainValidator(or_bytes(RATE, per_second=True))] | None = None


class PolicyChoice(Table):
    """A policy's name and its own keys, which the policy validates."""

    model_config = ConfigDict(extra="allow")

    name: str = "lru"

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Cost(Table):
    macro: Amount = 1.0
    small: Amount = 0.0
    update: Amount = 0.0
    neighbour: Amount = 0.0
    """On top of `small`, for data that a station has fetched from a neighbour."""

    def load(self, macro: float, update: float, neighbour: float = 0.0) -> float:
        """The network load, from each kind of traffic per unit of requested data."""
        load = self.macro * macro + self.small * (1 - macro) + self.update * update
        return load + self.neighbour * neighbour


class Run(Table):
    duration: PositiveSeconds = DERIVED
    warmup: Annotated[float | Literal["auto"], BeforeValidator(conversions.to_warmup)] = "auto"
    step: PositiveSeconds = DERIVED
    replications: Annotated[int, BeforeValidator(number(least=1, most=1e6, whole=True))] = 10
