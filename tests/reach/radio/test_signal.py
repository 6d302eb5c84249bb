"""Path loss, shadowing and SINR against tables, a peer, and sums over all stations."""

import copy
import pickle

import numpy as np
import plain_radio
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from geocache.reach.lists import InRange
from geocache.reach.radio.antennas import records
from geocache.reach.radio.finder import SignalFinder
from geocache.reach.radio.propagation import noise_power, path_loss
from geocache.scenario.radio import Radio
from geocache.space.areas import Rectangle, Torus
from geocache.space.layouts import Antennas

AREA = Rectangle(2000, 2000)


def finder_of(positions, area=AREA, seed=1, own=None, **keys):
    radio, antennas = Radio(**keys), Antennas.alike(np.array(positions, float))
    antennas = antennas._replace(**{key: np.array(value) for key, value in (own or {}).items()})
    return SignalFinder(radio, area, records(antennas, radio, area, seed, planned=True))


def losses(points, position=(0, 0), seed=1, own=None, rng=None, **keys):
    """Decibels between 30 dBm at one station and each point."""
    finder = finder_of([position], seed=seed, own=own, interference=False, **keys)
    return 30 - 10 * np.log10(finder.measure(points, rng)[1] * noise_power(Radio()))


def ring(metres, count):
    angles = np.arange(count) * 2 * np.pi / count
    return metres * np.c_[np.sin(angles), np.cos(angles)]


@pytest.mark.parametrize(
    ("model", "metres", "table"),
    [
        ("umi", 100, (85.31, 104.64)),
        ("umi", 1000, (119.15, 139.89)),
        ("uma", 100, (83.14, 103.04)),
        ("uma", 1000, (109.41, 141.67)),
    ],
)
def test_path_loss_and_line_of_sight_are_the_standards(model, metres, table):
    assert path_loss(Radio(model=model), np.array(metres)) == pytest.approx(table, abs=0.01)
    found = [losses(ring(metres, 64), seed=s, model=model, shadowing=0) for s in range(200)]
    assert (np.min(found), np.max(found)) == pytest.approx(table, abs=0.01)
    seen = (np.array(found) < np.mean(table)).mean(axis=1)
    chance = 18 / metres + (1 - 18 / metres) * np.exp(-metres / {"umi": 36, "uma": 63}[model])
    assert abs(seen.mean() - chance) < 4 * stats.sem(seen)


@pytest.mark.parametrize("gigahertz", [0.8, 3.5, 28])
@pytest.mark.parametrize(("model", "height"), [("UMi", 10.0), ("UMa", 25.0)])
def test_path_loss_equals_crrm(unavailable, model, height, gigahertz):
    try:
        from CRRM.UMa_pathloss_model_06 import UMa_pathloss
        from CRRM.UMi_pathloss_model_00 import UMi_pathloss
    except ImportError:
        unavailable("crrm is not installed")
    metres = np.geomspace(10.5, 4900, 200)
    users, cell = np.c_[metres, 0 * metres, 0 * metres + 1.5], np.array([[0, 0, height]])
    space = np.hypot(metres, height - 1.5)
    ours = path_loss(Radio(model=model, frequency=gigahertz * 1e9), metres)
    for seen, loss in zip((True, False), ours, strict=True):
        peer = {"UMi": UMi_pathloss, "UMa": UMa_pathloss}[model](fc_GHz=gigahertz, LOS=seen)
        theirs = peer.get_pathloss_dB(metres[:, None], space[:, None], users, cell)
        assert loss == pytest.approx(theirs.ravel(), abs=0.01)


def test_shadowing_is_normal_smooth_and_independent_between_sites():
    points = AREA.sample(np.random.default_rng(1), 40_000)

    def shadow(at, position=(0, 0), seed=1):
        plain = losses(at, position, model="power-law")
        return losses(at, position, seed, model="power-law", shadowing=8) - plain

    here = shadow(points)
    assert stats.kstest(here / 8, "norm").statistic < 0.015
    assert np.abs(shadow(points + 0.05) - here).max() < 1
    for metres in (13, 26):
        moved = shadow(points + metres * np.array([0.6, 0.8]))
        assert np.corrcoef(here, moved)[0, 1] == pytest.approx(np.exp(-metres / 13), abs=0.04)
    for other in (shadow(points, (1, 0)), shadow(points, seed=2)):
        assert abs(np.corrcoef(here, other)[0, 1]) < 0.06


def test_fades_are_exponential_and_do_not_depend_on_batches():
    spot, keys = np.tile([50.0, 0], (20_000, 1)), {"model": "power-law", "fading": "rayleigh"}
    faded = losses(spot, rng=np.random.default_rng(1), **keys) - losses(spot, model="power-law")
    assert stats.kstest(10 ** (-faded / 10), "expon").pvalue > 0.001
    rng = np.random.default_rng(2)
    finder, points = finder_of(AREA.sample(rng, 300), **keys), AREA.sample(rng, 500)
    whole, rng = finder.query(points, np.random.default_rng(3)), np.random.default_rng(3)
    twins = finder, copy.deepcopy(finder), pickle.loads(pickle.dumps(finder))
    parts = zip(twins, np.split(points, [0, 77]), strict=True)
    joined = InRange.joined(twin.query(part, rng) for twin, part in parts)
    assert all(map(np.array_equal, whole, joined))


def test_a_sector_has_the_standards_pattern():
    points = ring(50, 72)
    off = (np.arange(72) * 5 - 100 + 180) % 360 - 180
    gain = losses(points, model="power-law")
    gain -= losses(points, own={"azimuth": [100.0]}, model="power-law")
    assert gain == pytest.approx(8 - np.minimum(12 * (off / 65) ** 2, 30), abs=0.03)


def test_sectors_share_their_sites_shadow_and_entry_and_bands_do_not_interfere():
    own = {"sites": [0, 0, 1], "azimuth": [0.0, 0, np.nan], "frequency": [2e9, 3e9, 4e9]}
    keys = {"model": "power-law", "shadowing": 8, "threshold": -30, "power": 90}
    points = AREA.sample(np.random.default_rng(1), 200)
    found, best = finder_of([(0, 0), (0, 0), (9e4, 9e4)], own=own, **keys).measure(points)
    first = {key: values[:1] for key, values in own.items()}
    assert best == pytest.approx(finder_of([(0, 0)], own=first, **keys).measure(points)[1])
    assert np.array_equal(found.nearest(), np.zeros(200))
    assert np.count_nonzero(found.stations == 0) == 200


@given(st.integers(0, 400), st.floats(2.2, 5), st.floats(-15, 10), st.booleans(), st.booleans())
def test_lists_are_those_of_a_sum_over_all_stations(count, exponent, threshold, wraps, clustered):
    rng, area = np.random.default_rng(count), (Torus if wraps else Rectangle)(900, 400)
    stations = area.from_unit(rng.random((count, 2)) ** (3 if clustered else 1))
    points = area.sample(rng, 100) * (1 if wraps else 1.5)
    finder = finder_of(stations, area, model="power-law", exponent=exponent, threshold=threshold)
    found = finder.measure(points)[0]
    metres = np.linalg.norm(area.path(points[:, None], stations), axis=2)
    plain = 10 * np.log10(plain_radio.sinr(plain_radio.power_law_powers(metres, None, exponent)))
    listed, rows = np.zeros(plain.shape, bool), np.repeat(np.arange(100), found.counts)
    listed[rows, found.stations] = True
    error = 0.5 if wraps else 0.2  # half way round a torus, a cluster's power has a kink
    assert 10 * np.log10(found.rates) == pytest.approx(plain[rows, found.stations], abs=error)
    assert (plain[~listed] < threshold + error).all()
    assert (np.diff(found.rates)[np.diff(rows) == 0] <= 0).all()
    assert found.counts.max() <= finder.most_in_range


def test_umi_agrees_with_a_sum_over_all_stations():
    rng = np.random.default_rng(1)
    stations, points = AREA.sample(rng, 400), AREA.sample(rng, 20_000)
    powers = plain_radio.umi_powers(plain_radio.distances(points, stations), rng)
    plain = plain_radio.at_least((plain_radio.sinr(powers) >= 0.1).sum(axis=1))
    finder, counts = finder_of(stations, model="umi", threshold=-10), []
    for seed in range(20):
        counts.append(finder.under(seed).query(points[seed % 4 :: 4]).counts)
    assert plain_radio.at_least(np.concatenate(counts)) == pytest.approx(plain, abs=0.012)


def test_reuse_three_gives_a_lattices_neighbours_other_bands():
    row, column = np.divmod(np.arange(144), 12)
    lattice = 150 * np.c_[column + row % 2 / 2, row * 0.75**0.5]
    bands = finder_of(lattice, model="umi", reuse=3).antennas["band"]
    first, second = np.nonzero(np.abs(plain_radio.distances(lattice, lattice) - 150) < 1)
    assert (bands[first] != bands[second]).all()
