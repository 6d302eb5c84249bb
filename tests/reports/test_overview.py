"""What the overview draws, against the result's own numbers."""

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from support import scenario

import geocache
from geocache.reports.pictures import places
from geocache.reports.scene import Scene

pytestmark = pytest.mark.xdist_group("regional")
PLANNED = scenario(
    stations={"layout": "hexagonal", "count": 6, "range": 200, "capacity": [0, 1, 1, 2, 4, 0]},
    library__files=10,
    policy__name="map-aware",
)


def drawn(draw, result, *arguments):
    axes = Figure().subplots()
    draw(axes, Scene(result._world, result), *arguments)
    return axes


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"library__sizes": [1, 0.5] * 5},
        pytest.param(
            {"users__mobility": "straight", "delivery__deadline": 99}, marks=pytest.mark.slow
        ),
    ],
)
def test_the_misses_on_the_map_add_up_to_the_plans(keys):
    result = geocache.analyze(scenario(PLANNED, **keys))
    missed = Scene(result._world, result).expected_requests[:, 3]
    error = missed.std() * np.sqrt(2 / len(missed))
    assert missed.mean() == pytest.approx(result.theory["macro_fraction"], abs=4 * error)


def test_sites_are_drawn_by_what_they_store():
    axes = drawn(places.draw_storage, geocache.analyze(PLANNED))
    empty, full, _ = axes.collections
    assert (empty.get_label(), len(empty.get_offsets())) == ("2 with no cache", 2)
    assert full.get_array().tolist() == [4, 2, 1, 1]
    assert (full.get_sizes() / full.get_sizes().min()).tolist() == [4, 2, 1, 1]


def test_a_place_without_requests_has_not_the_colour_of_no_misses():
    points = np.random.default_rng(1).uniform(0, [300, 600], (5000, 2))
    requests = np.c_[points, np.ones(5000), points[:, 1] > 300]
    axes = drawn(places.draw_sampled_misses, geocache.analyze(PLANNED), requests, 20)
    (image,) = axes.images
    shares = image.get_array()
    assert (shares[0, 0], shares[-1, 0]) == (0, 1)
    assert shares.mask[:, len(shares) // 2 :].all()
    assert "no requests" in axes.get_legend_handles_labels()[1]
    assert np.abs(places.MISSES(np.linspace(0, 1)) - to_rgba(places.NO_REQUESTS)).max(1).min() > 0.1


@pytest.mark.filterwarnings("ignore::geocache.errors.GeocacheWarning")
@pytest.mark.parametrize("workers", [1, 2])
def test_a_run_shows_its_own_requests_and_caches(workers):
    keys = {"policy__name": "lru", "run": {"duration": 50, "replications": 3, "warmup": 5}}
    links = {"small_rate": 500, "macro_rate": 200}
    result = geocache.run(scenario(PLANNED, links=links, **keys), workers=workers)
    scene = Scene(result._world, result)
    requests, measured = scene.counted_requests, result.replications
    assert (len(requests), requests[:, 3].sum()) == (measured.requests.sum(), measured.misses.sum())
    assert scene.sites.utilization.mean() == pytest.approx(measured.small_utilization.mean())
    assert scene.sites.share_sent.sum() == pytest.approx(measured.small_fraction.mean(), abs=0.02)
    assert scene.held.table.groupby("station").fraction.sum().tolist() == [1, 1, 2, 4]
