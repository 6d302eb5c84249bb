"""A radio in a scenario: published coverage, edges, maps, rates, and settings that are refused."""

import json
import warnings

import numpy as np
import plain_radio
import pytest
from scipy import stats
from support import TOWN, assert_agrees, recorded, scenario

import geocache
from geocache.errors import InputError
from geocache.reach.lists import InRange
from geocache.reach.radio.poisson import k_coverage
from geocache.scenario.radio import Radio
from geocache.world.world import World

K_COVERAGE = {
    -10: (0.9998, 0.6374, 0.2883),
    -5: (0.9428, 0.1857, 0.0035),
    0: (0.6366, 0, 0),
    5: (0.3580, 0, 0),
}
POWER_LAW = scenario(radio={"model": "power-law", "noise": False})


def tail(distribution):
    return 1 - np.r_[distribution, 0, 0].cumsum()[:3]


def on_map(file, model="umi", **keys):
    return scenario(stations__layout="map", stations__file=file, radio__model=model, **keys)


@pytest.mark.parametrize("threshold", K_COVERAGE)
def test_the_formula_gives_the_k_coverage_table(threshold):
    coverage = World(scenario(POWER_LAW, radio__threshold=threshold)).coverage
    assert "k-coverage formula" in coverage.method
    assert tail(coverage.distribution) == pytest.approx(K_COVERAGE[threshold], abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("shadowing", "fading"), [(0, "none"), (8, "none"), (8, "rayleigh")])
def test_simulated_signals_give_the_k_coverage_table(shadowing, fading):
    keys = {"radio__threshold": -10, "radio__shadowing": shadowing, "radio__fading": fading}
    world, rng = World(scenario(POWER_LAW, area__width=1500, **keys)), np.random.default_rng(1)
    finders = (world.reach.finder(world.sites(n)) for n in range(7))
    found = InRange.joined(f.measure(world.user_area.sample(rng, 30_000), rng)[0] for f in finders)
    for threshold, table in K_COVERAGE.items():
        above = np.r_[0, np.cumsum(found.rates >= 10 ** (threshold / 10))]
        shares = plain_radio.at_least(np.diff(above[found.offsets]))
        assert shares == pytest.approx(table, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"radio__exponent": 2.5, "area__width": 300},
        {"radio__exponent": 3, "area__shape": "rectangle", "area__width": 60},
        {"radio__exponent": 3, "area__shape": "disc", "area__radius": 30, "radio__reuse": 2},
        {"radio__noise": True, "radio__power": -10, "radio__shadowing": 6, "area__width": 300},
    ],
)
def test_edges_noise_and_reuse_agree_with_the_endless_network(keys):
    world = World(scenario(POWER_LAW, **keys))
    assert "k-coverage formula" in world.coverage.method
    draws = (world.reach.sample(world.sites(n), 300).in_range for n in range(300))
    shares = [plain_radio.at_least(each.counts) for each in draws]
    errors = np.abs(np.mean(shares, axis=0) - tail(world.coverage.distribution))
    assert (errors <= 3.5 * stats.sem(shares) + 1e-3).all()


def test_coverage_says_when_it_is_a_sample():
    assert k_coverage(Radio(model="umi"), 1e-4) is None
    study = scenario(radio__model="umi", stations__layout="hexagonal", stations__count=16)
    assert "sample" in World(study).coverage.method


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "shares", "mean", "percentiles"),
    [
        ({"threshold": -6}, (0.994, 0.394, 0.034), 1.42, (-3.4, 3.1, 17.0)),
        ({"threshold": -10}, (1, 0.691, 0.290), 2.06, (-3.4, 3.1, 17.0)),
        ({"threshold": 15, "interference": False}, (0.998, 0.987, 0.954), 6.65, (24.3, 39.4, 53.9)),
    ],
)
def test_the_melbourne_table_is_what_a_user_gets(shared, keys, shares, mean, percentiles):
    file = shared / "maps/melbourne.csv"
    with warnings.catch_warnings(action="ignore"):
        info = geocache.map_info(file, radio={"model": "umi", **keys})
    study = on_map(file, seed=7, **{f"radio__{key}": value for key, value in keys.items()})
    coverage = World(study).coverage
    assert tail(coverage.distribution) == pytest.approx(shares, abs=0.005)
    assert info.mean_in_range == coverage.mean == pytest.approx(mean, rel=0.005)
    assert list(info.sinr_db.values()) == pytest.approx(percentiles, abs=0.3)


def test_each_replication_has_its_own_shadowing_and_theory_is_their_mean():
    world = World(on_map(TOWN))
    points = world.user_area.even_points(2000)
    counts = [world.reach.finder(world.sites(n)).query(points).counts for n in (*range(40), 0)]
    assert np.array_equal(counts[0], counts[-1])
    assert np.mean(counts[0] == counts[1]) < 0.8
    means = np.mean(counts[:-1], axis=1)
    assert means.mean() == pytest.approx(world.coverage.mean, abs=4 * stats.sem(means))
    plans = [world.reach.planning_sample(world.sites(n), 500).in_range for n in (0, 1)]
    assert all(map(np.array_equal, *plans))


@pytest.mark.slow
def test_paths_are_sampled_over_draws_and_fade_on_the_way():
    keys = {"users__mobility": "straight", "delivery__deadline": 2, "radio__fading": "rayleigh"}
    world = World(on_map(TOWN, **keys))
    samples = [world.reach.sample(world.sites(n), 300).in_range for n in (0, 1)]
    assert all(map(np.array_equal, *samples))
    assert any("fading changes all the time" in note for note in world.notes)


@pytest.mark.slow
def test_a_plain_power_law_is_the_disc_request_by_request():
    base = scenario(policy__name="lru", run__duration=30, demand__rate=1000, run__warmup=0)
    threshold = 10 * np.log10(plain_radio.power_law_powers(20.0) / plain_radio.NOISE)
    radio = scenario(
        base, radio={"model": "power-law", "interference": False, "threshold": threshold}
    )
    disc, signal = (geocache.CachingModel(each) for each in (base, radio))
    points = disc.world.user_area.sample(np.random.default_rng(1), 50_000)
    assert all(map(np.array_equal, disc.finder.query(points), signal.finder.query(points)))
    assert recorded(disc) == recorded(signal)
    assert signal.world.coverage.mean == pytest.approx(disc.world.coverage.mean, rel=1e-3)


@pytest.fixture
def lattice(tmp_path):
    """A map of 400 sites in metres, and a small area in its middle."""
    points = np.mgrid[:20, :20].reshape(2, -1).T * 100.0
    np.savetxt(tmp_path / "sites.csv", points, delimiter=",", header="x,y", comments="")
    corners = [[820, 820], [1080, 820], [1080, 1080], [820, 1080], [820, 820]]
    (tmp_path / "area.geojson").write_text(
        json.dumps({"type": "Polygon", "coordinates": [corners]})
    )
    keys = {"stations__crs": "local", "area__file": tmp_path / "area.geojson"}
    return points, on_map(tmp_path / "sites.csv", "power-law", radio__exponent=2.5, **keys)


def test_stations_outside_the_area_interfere_and_only_those_that_serve_are_guards(lattice):
    stations, study = lattice
    world = World(study)
    sites, points = world.sites(0), world.user_area.even_points(2000)
    assert (len(sites), sites.guard.sum()) == (16, 12)
    powers = plain_radio.power_law_powers(plain_radio.distances(points, stations), None, 2.5)
    best = world.reach.finder(sites).measure(points)[1]
    assert best == pytest.approx(plain_radio.sinr(powers).max(axis=1), rel=0.02)
    assert not any("edge" in note for note in world.notes)
    assert any("The map ends" in note for note in World(scenario(study, area__file=None)).notes)


def test_rates_are_shannons_in_files_per_second_on_the_part_of_the_band():
    study = scenario(
        stations={"layout": "hexagonal", "count": 1},
        area={"shape": "disc", "radius": 50},
        radio={"model": "power-law", "reuse": 4},
        library__sizes="2 MB",
    )
    world = World(scenario(study, links__small_rate="radio"))
    point = world.sites(0).positions + np.array([30.0, 0])
    snr = plain_radio.power_law_powers(30.0) / (plain_radio.NOISE / 4)
    rates = world.reach.finder(world.sites(0)).query(point).rates
    assert rates == pytest.approx([5e6 * np.log2(1 + snr) / 16e6])
    assert not len(World(study).reach.finder(world.sites(0)).query(point).rates)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["probabilistic", "coded", "ttl"])
def test_theory_agrees_with_simulation_though_the_count_is_not_poisson(policy):
    keys = {"library__files": 100, "run__duration": 20, "demand__rate": 500}
    keys |= {"library__chunks": 2} if policy == "coded" else {}
    study = scenario(POWER_LAW, radio__threshold=-10, area__width=300, policy__name=policy, **keys)
    assert_agrees(geocache.run(study), "macro_fraction")


def antennas(tmp_path, text, **columns):
    (tmp_path / "sites.csv").write_text(text)
    world = World(on_map(tmp_path / "sites.csv", stations__crs="local", stations__columns=columns))
    return world.sites(0), world.notes


@pytest.mark.parametrize(
    ("key", "header", "cell", "value"),
    [
        ("power", "power", "43", 43),
        ("power", "Power (W)", "20", 43.0103),
        ("power", "TxPowerdBW", "13", 43),
        ("power", "power_w", "100 mW", 20),
        ("height", "height_ft", "50", 15.24),
        ("height", "height_ft", "12 m", 12),
        ("frequency", "freqMHz", "1800", 1.8e9),
        ("frequency", "f", "2.6GHz", 2.6e9),
        ("frequency", "EARFCN", "6400", 816e6),
        ("azimuth", "az", "-90°", 270),
    ],
)
def test_a_columns_unit_is_in_the_cell_or_the_header(tmp_path, key, header, cell, value):
    sites, _ = antennas(tmp_path, f"x,y,{header}\n500,500,{cell}\n", **{key: header})
    assert getattr(sites.antennas, key) == pytest.approx([value])


@pytest.mark.parametrize(
    ("key", "cell"), [("frequency", "1800"), ("height", "0"), ("power", "2 V"), ("azimuth", "999")]
)
def test_a_bad_cell_is_named(tmp_path, key, cell):
    with pytest.raises(InputError, match=f"line 2.*the {key}"):
        antennas(tmp_path, f"x,y,own\n500,500,{cell}\n", **{key: "own"})


@pytest.mark.parametrize(
    ("header", "azimuth", "power"),
    [("EIRP (dBm)", "90", 42), ("EIRP (dBm)", "omni", 50), ("erp_dbm", "90", 44.15)],
)
def test_a_radiated_power_has_the_antennas_gain_in_it(tmp_path, header, azimuth, power):
    text = f"x,y,az,{header}\n500,500,{azimuth},50\n"
    sites, _ = antennas(tmp_path, text, azimuth="az", power=header)
    assert sites.antennas.power == pytest.approx([power])


@pytest.mark.parametrize(
    ("key", "cells", "words"),
    [
        ("power", ("20", "40", "20"), "read as dBm"),
        ("azimuth", ("0", "0", "0"), "all antennas face one way"),
        ("frequency", ("1800 MHz", "1805 MHz", "2.6 GHz"), "only 5 MHz apart"),
    ],
)
def test_doubtful_columns_are_flagged(tmp_path, key, cells, words):
    text = "x,y,own\n500,500,{}\n900,500,{}\n500,900,{}\n".format(*cells)
    assert any(words in note for note in antennas(tmp_path, text, **{key: "own"})[1])


def test_stations_too_dense_for_the_standard_are_flagged():
    for density, flagged in ((1000, True), (200, False)):
        notes = World(scenario(radio__model="umi", stations__density=density)).notes
        assert any("nearer to one than the 10 m" in note for note in notes) == flagged


def test_map_info_refuses_a_range_with_a_radio_even_the_default_one():
    with pytest.raises(InputError, match="range would be ignored"):
        geocache.map_info(TOWN, range=100.0, radio={"model": "umi"})


@pytest.mark.slow
def test_brightons_sectors_share_their_sites(shared):
    columns = {"azimuth": "Azimuth", "frequency": "EARFCN"}
    world = World(on_map(shared / "maps/brighton.csv", "uma", stations__columns=columns))
    sites = world.sites(0)
    assert (len(sites), len(sites.antennas.sites)) == (87, 527)
    found = world.reach.sample(sites, 2000).in_range
    pairs = np.c_[np.repeat(np.arange(2000), found.counts), found.stations]
    assert len(np.unique(pairs, axis=0)) == len(pairs) > 2000


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"stations__range": 50}, "stations.range would be ignored"),
        ({"radio__frequency": "300 MHz"}, "holds from 0.5 to 100 GHz"),
        ({"radio__frequency": 3.5}, "only 3.5 Hz"),
        ({"radio__exponent": 3}, "applies to power-law"),
        ({"radio__noise": False, "radio__interference": False}, "every station would serve"),
        ({"radio__model": "power-law", "radio__exponent": 2}, "infinite"),
        ({"stations__layout": "separate"}, "takes no radio.model"),
        ({"radio__model": None, "radio__power": 20}, "radio.model is not set"),
    ],
)
def test_settings_without_meaning_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        scenario(scenario(radio__model="umi"), **keys)


def test_a_radios_keys_and_columns_need_a_radio():
    assert "radio" not in scenario().to_dict()
    with pytest.raises(InputError, match="azimuth would be ignored"):
        on_map(TOWN, None, stations__columns={"azimuth": "a"})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"radio__threshold": 0}, "no user has two stations"),
        ({"radio__threshold": 30}, "caching can change little"),
        ({"radio__height": 60}, "extrapolated"),
        ({"run__replications": 1}, "only one draw of the shadowing"),
        ({"links__small_rate": 5}, "understates the wait"),
        (
            {"radio__interference": False, "links__small_rate": "radio", "library__sizes": "1 MB"},
            "256-QAM",
        ),
    ],
)
def test_doubtful_settings_are_flagged(keys, words):
    assert any(words in note for note in World(on_map(TOWN, **keys)).notes)


@pytest.mark.slow
def test_map_info_writes_the_signal_for_a_gis(tmp_path):
    import geopandas

    from geocache.maps.tools.info_files import save_map_info

    with pytest.warns(UserWarning, match="map ends"):
        info = geocache.map_info(TOWN, radio={"model": "umi"})
    save_map_info(info, tmp_path)
    cells = geopandas.read_file(tmp_path / "signal.geojson")
    assert cells.stations.mean() == pytest.approx(info.mean_in_range, abs=0.03)
    assert cells.sinr_db.median() == pytest.approx(info.sinr_db["p50"], abs=0.3)
    assert cells.total_bounds[1] == pytest.approx(info.sites.lat.min(), abs=1e-3)
