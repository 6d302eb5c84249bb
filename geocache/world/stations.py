"""From a scenario's `area` and `stations` tables to a layout."""

from geocache.errors import InputError
from geocache.scenario import tables
from geocache.scenario.keys import Keys
from geocache.space import layouts
from geocache.space.areas import Area, Disc, Rectangle, Torus

MOST_STATIONS = 4_000_000


def build_layout(scenario: Keys, notes: list[str]) -> layouts.Layout:
    """The scenario's layout. Anything that a user should know about it is added to `notes`."""
    stations, area = scenario.stations, scenario.area
    radio = scenario.radio if scenario.radio.model else None
    if stations.layout == "map":
        from geocache.maps.layout import load_map  # slow to import, and only maps need it

        return load_map(stations, area, notes, radio)
    if radio is None:
        return _synthetic(stations, _area(area), stations.range, notes)
    from geocache.reach.radio.edges import surround  # only a radio needs its kernels

    return surround(_synthetic(stations, _area(area), 0.0, notes), radio)


def _synthetic(
    stations: tables.Stations, region: Area, reach: float, notes: list[str]
) -> layouts.Layout:
    mean = stations.density * region.size / 1e6 if stations.count is None else stations.count
    if mean > MOST_STATIONS:
        raise InputError(
            f"The layout has {mean:.3g} stations, too many for memory; the limit is "
            f"{MOST_STATIONS:,}. Lower stations.density or stations.count, or shrink the area."
        )
    match stations.layout:
        case "poisson":
            return layouts.PoissonLayout(region, reach, mean)
        case "uniform":
            return layouts.UniformLayout(region, reach, mean)
        case "cluster":
            size, radius = stations.cluster_size, stations.cluster_radius
            return layouts.ClusterLayout(region, reach, mean, size, radius)
        case "separate":
            return layouts.SeparateLayout(int(mean), reach)
    layout = layouts.hexagonal_layout(region, reach, mean)
    if abs(layout.inside - mean) > (0 if stations.count else max(0.5, 0.02 * mean)):
        notes.append(
            f"A hexagonal lattice fits {layout.inside:,} stations in this area, not {mean:,.0f}."
        )
    return layout


def _area(area: tables.Area) -> Area:
    if area.shape == "disc":
        return Disc(area.radius)
    return (Torus if area.shape == "torus" else Rectangle)(area.width, area.height)
