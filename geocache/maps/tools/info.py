"""What a map holds: counts, area, coverage and clustering."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocache.errors import InputError, warn
from geocache.maps.layout import MapLayout, Survey, survey_map
from geocache.maps.pictures.backdrop import Backdrop, read_backdrop
from geocache.maps.tools.cuts import corners
from geocache.maps.tools.ripley import Ripley, ripley
from geocache.outputs.strict_json import FORMAT, strict
from geocache.reach.discs.discs import Discs
from geocache.reach.interface import Reach
from geocache.reach.radio.doubts import rate_doubts
from geocache.reach.radio.propagation import shannon_rate
from geocache.reach.radio.radio import Radio
from geocache.scenario.scenario import Scenario

DEFAULT_RANGE = 100.0
_PERCENTILES = (5, 50, 95)
_VERDICTS = {
    "clustered": "more clustered than Poisson",
    "regular": "more regular than Poisson",
    "poisson": "no clear difference from Poisson",
}


@dataclass(frozen=True, eq=False)
class MapInfo:
    """`rows` is the sum of `stations`, `guards`, `macro_sites`, `merged`, `interferers` and all
    `dropped`.

    What needs a projection is None for a map that is too wide for one.
    """

    file: Path
    rows: int
    stations: int
    guards: int
    """Stations outside a chosen area that reach into it."""

    macro_sites: int
    merged: int
    dropped: dict[str, int]
    dropped_at: dict[str, list[int]]
    """The first 20 line or feature numbers for each reason."""

    crs: str
    center: tuple[float, float] | None
    """Latitude and longitude of the middle of the map; None for one in local metres."""

    too_wide: bool
    range: float | None
    """None if each station has its own, or under a radio."""

    warnings: list[str]
    sites: pd.DataFrame = field(repr=False)
    """A row for each station and guard."""

    _survey: Survey = field(repr=False)
    area_km2: float | None = None
    density_per_km2: float | None = None
    covered: float | None = None
    """The share of the area that has a station in range."""

    mean_in_range: float | None = None
    poisson_covered: float | None = None
    """`covered` for a Poisson layout of the same density."""

    clustering: str | None = None
    """Clustered, regular or poisson. None for fewer than 10 stations."""

    clustering_p: float | None = None
    clustering_radius: float | None = None
    """The distance at which the map differs most from Poisson."""

    ripley: pd.DataFrame | None = field(default=None, repr=False)
    """`radius`, `K`, `L`, and the Poisson envelope `L_low` to `L_high`, in metres."""

    radio: str | None = None
    """The radio's model and threshold in words. What follows is there only with a radio."""

    interferers: int = 0
    """Sites outside a chosen area that hardly ever serve in it."""

    sinr_db: dict[str, float] | None = None
    """The best station's SINR at the 5th, 50th and 95th percentile of the area."""

    rate_mbit_s: dict[str, float] | None = None
    _reach: Reach | None = field(default=None, repr=False)
    _backdrop: Backdrop | None = field(default=None, repr=False)

    @property
    def reach_in_words(self) -> str:
        if self.radio is not None:
            return f"under {self.radio}"
        return "at their own ranges" if self.range is None else f"at range {self.range:g} m"

    @property
    def clustering_in_words(self) -> str:
        if self.clustering is None:
            return "not tested" if self.too_wide else "too few stations to tell"
        scale = "" if self.clustering == "poisson" else f", most at {self.clustering_radius:,.0f} m"
        return f"{_VERDICTS[self.clustering]}{scale} (p = {self.clustering_p:.2f})"

    def to_dict(self) -> dict[str, Any]:
        tables = ["sites", "_survey", "_reach", "_backdrop", "ripley"]
        if self.radio is None:
            tables += ["radio", "interferers", "sinr_db", "rate_mbit_s"]
        figures = {name: value for name, value in vars(self).items() if name not in tables}
        curves = None if self.ripley is None else self.ripley.to_dict("list")
        return strict({"format": FORMAT, **figures, "file": str(self.file), "ripley": curves})


def map_info(
    file: str | PathLike[str],
    *,
    range: float | str | None = DEFAULT_RANGE,
    crs: str | int | None = None,
    layer: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    center: Sequence[float] | str | None = None,
    radius: float | str | None = None,
    polygon: str | PathLike[str] | None = None,
    seed: int = 1,
    skip_bad_rows: bool = False,
    radio: Mapping[str, Any] | None = None,
    backdrop: str | PathLike[str] | None = None,
) -> MapInfo:
    """Describe a map as a scenario with these `stations`, `area` and `radio` keys would read it."""
    if (center is None) != (radius is None):
        raise InputError("center and radius go together. Give both.")
    if radio and range is DEFAULT_RANGE:  # a range that was given, even this one, is refused
        range = None
    keys = {
        "stations.layout": "map",
        "stations.file": Path(file),
        "stations.range": range,
        "radio": dict(radio) if radio else None,
        "stations.crs": crs,
        "stations.layer": layer,
        "stations.columns": columns or None,
        "stations.skip_bad_rows": skip_bad_rows or None,
        "area.center": None if center is None else corners("center", center, "LAT,LON"),
        "area.radius": radius,
        "area.file": None if polygon is None else Path(polygon),
    }
    scenario = Scenario(seed=seed).updated(keys)
    notes: list[str] = []
    settings = scenario.radio if scenario.radio.model else None
    survey = survey_map(scenario.stations, scenario.area, notes, settings)
    sites, projection, layout = survey.sites, survey.projection, survey.layout
    if survey.too_wide:
        notes.append(f"{survey.too_wide} Until then it has no area, coverage or clustering.")
    figures = {} if layout is None else _geometry(layout, scenario, notes)
    if backdrop is not None and layout is not None:
        figures["_backdrop"] = read_backdrop(Path(backdrop), layout)
    warn(notes)
    return MapInfo(
        file=Path(file),
        rows=survey.rows,
        stations=int((~sites.guard).sum()),
        guards=int(sites.guard.sum()),
        macro_sites=0 if sites.macros is None else len(sites.macros),
        merged=survey.merged,
        dropped=survey.dropped.counts,
        dropped_at=survey.dropped.places,
        crs=survey.crs,
        center=None if projection is None else (projection.latitude, projection.longitude),
        too_wide=layout is None,
        range=scenario.stations.range if sites.own_ranges is None and not radio else None,
        interferers=survey.interferers,
        warnings=notes,
        sites=_site_table(survey),
        _survey=survey,
        **figures,
    )


def _geometry(layout: MapLayout, scenario: Scenario, notes: list[str]) -> dict[str, Any]:
    reach: Reach
    figures: dict[str, Any]
    if scenario.radio.model is None:
        reach = Discs(layout, layout.area)
        figures = {"poisson_covered": -math.expm1(-reach.poisson_mean)}
    else:
        reach = Radio(layout, layout.area, None, scenario.radio, scenario.seed)
        figures = _signal(reach, layout, notes)
        notes += reach.advice(scenario)
    coverage, sites, rng = reach.coverage, layout.sites, np.random.default_rng(scenario.seed)
    figures |= {
        "_reach": reach,
        "area_km2": layout.area.size / 1e6,
        "density_per_km2": layout.density * 1e6,
        "covered": min(coverage.covered, 1.0),
        "mean_in_range": coverage.mean,
    }
    if found := ripley(sites.positions[~sites.guard], layout.area, rng):
        figures |= {"clustering": found.verdict, "clustering_p": found.p_value}
        figures |= {"clustering_radius": found.furthest_at, "ripley": _ripley_table(found)}
    return figures


def _signal(radio: Radio, layout: MapLayout, notes: list[str]) -> dict[str, Any]:
    best = radio.best_sinr(layout.sites)
    notes += rate_doubts(radio.settings, best)
    sinr = np.percentile(best, _PERCENTILES).clip(1e-10)
    decibels, names = 10 * np.log10(sinr), [f"p{each}" for each in _PERCENTILES]
    rates = shannon_rate(radio.settings, sinr) / 1e6 * (decibels >= radio.settings.threshold)
    return {
        "radio": radio.description,
        "sinr_db": dict(zip(names, decibels.tolist(), strict=True)),
        "rate_mbit_s": dict(zip(names, rates.tolist(), strict=True)),
    }


def _ripley_table(found: Ripley) -> pd.DataFrame:
    curves = {"L": found.observed, "L_low": found.low, "L_high": found.high}
    return pd.DataFrame({"radius": found.radii, "K": math.pi * found.observed**2, **curves})


def _site_table(survey: Survey) -> pd.DataFrame:
    sites = survey.sites
    columns: dict[str, Any] = {}
    if survey.projection is not None:
        east, north = survey.projection.to_degrees(sites.positions).round(9).T
        columns |= {"lat": north, "lon": east}
    if survey.layout is not None:
        columns |= {"x": sites.positions[:, 0], "y": sites.positions[:, 1]}
    columns |= {"range": sites.own_ranges, "capacity": sites.own_capacities, "guard": sites.guard}
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})
