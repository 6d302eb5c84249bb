"""All tables together, before any rule has been checked or any default derived."""

import math
from operator import attrgetter
from typing import Annotated, Any

from pydantic import BeforeValidator

from geocache.errors import shorten
from geocache.scenario import tables
from geocache.scenario.radio import Radio

FORMAT = 1


def _to_format(value: Any) -> int:
    if type(value) is not int or value != FORMAT:
        raise ValueError(
            f"this geocache reads format {FORMAT}, not {shorten(value)}. "
            "If a newer geocache wrote the file, upgrade."
        )
    return value


class Keys(tables.Table):
    format: Annotated[int, BeforeValidator(_to_format)] = FORMAT
    seed: Annotated[int, BeforeValidator(tables.to_seed)] = 1
    area: tables.Area = tables.Area()
    stations: tables.Stations = tables.Stations()
    radio: Radio = Radio()
    library: tables.Library = tables.Library()
    users: tables.Users = tables.Users()
    demand: tables.Demand = tables.Demand()
    delivery: tables.Delivery = tables.Delivery()
    policy: tables.PolicyChoice = tables.PolicyChoice()
    links: tables.Links = tables.Links()
    cost: tables.Cost = tables.Cost()
    run: tables.Run = tables.Run()
    sweep: Annotated[dict[str, list[Any]], BeforeValidator(tables.to_sweep)] = {}  # noqa: RUF012
    _rate: float = tables.DERIVED
    _file_size: float = 1.0  # the mean over requests, once the library has been read
    _radio_rate: float = math.inf  # the quickest station's mean, once that is known

    def get(self, key: str) -> Any:
        """The value of a dotted key, such as "stations.range"."""
        return attrgetter(key)(self)

    def gives(self, key: str) -> bool:
        """Whether a dotted key was given a value, rather than left at its default."""
        table, _, name = key.rpartition(".")
        given = name in (self.get(table) if table else self).model_fields_set
        return given and self.get(key) is not None

    @property
    def timed(self) -> bool:
        """Whether requests take any time, so that there is a delay to measure."""
        return self.links.timed or self.delivery.deadline > 0

    @property
    def request_rate(self) -> float:
        """Requests per second in the whole area; NaN while that depends on unread input."""
        return self.demand.rate if self.demand.process not in ("trace", "rounds") else self._rate
