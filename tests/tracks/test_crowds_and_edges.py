"""Where a varying crowd, the area's edge or an extreme value could make a number mislead."""

import math
import re

import numpy as np
import pytest
from support import finished, scenario
from track_support import on_tracks, world_on

import geocache
from geocache.policies.preparation import prepare
from geocache.reach.discs.discs import Discs

pytestmark = pytest.mark.filterwarnings("ignore")


def standing(*stays):
    """A user in the middle of the square for each (begin, end)."""
    rows = (f"u{user},{time},50,50" for user, stay in enumerate(stays) for time in stay)
    return "\n".join(["user,time,x,y", *rows])


# One user for 1,000 s, and ten more for 100 s: 2 on average, and at most 11.
RUSH = standing((0, 1000), *[(400, 500)] * 10)
STEADY = standing(*[(0, 1000)] * 2)
GRID = {"stations__layout": "hexagonal", "stations__count": 4, "stations__range": 60}
GRID |= {"users__gap": 1000, "run__replications": 1}
QUEUE = GRID | {"policy__name": "most-popular", "stations__capacity": 0, "demand__rate": 20}


def test_a_rush_that_overloads_the_link_is_reported_with_its_backlog(tmp_path):
    study = on_tracks(tmp_path, RUSH, **QUEUE, links__macro_rate=40)
    result = geocache.run(study)
    behind = (0.5 * 11 / 2 - 1) * 100
    assert result._world.rush.longest_backlog(0.5) == pytest.approx(behind)
    assert result.simulated["delay_p99"].mean == pytest.approx(behind, rel=0.1)
    assert "delay" not in result.theory
    assert result.theory["macro_utilization"] == pytest.approx(0.5)
    for warnings in (result.warnings, geocache.analyze(study).warnings):
        (note,) = [note for note in warnings if "when most users are present" in note]
        safe = float(re.search(r"mean of about ([\d.]+)", note)[1])
        assert safe == pytest.approx(40 / 5.5, rel=0.05)


def test_a_steady_crowd_keeps_its_theory_of_the_delay(tmp_path):
    result = geocache.run(on_tracks(tmp_path, STEADY, **QUEUE, links__macro_rate=40))
    assert result.simulated["delay"].mean == pytest.approx(result.theory["delay"], rel=0.1)
    assert not [note for note in result.warnings if "users are present" in note]


def test_a_coded_link_that_ends_in_a_rush_has_the_mean_load(tmp_path):
    """With empty caches nothing is coded, so each request is one transmission."""
    keys = QUEUE | {"policy__name": "cdls", "links__macro_rate": 40}
    model = finished(on_tracks(tmp_path, standing((0, 1000), *[(900, 1000)] * 10), **keys))
    assert model.links.bottlenecks(model.now)[0].load == pytest.approx(0.5, rel=0.05)


TIMERS = GRID | {"policy__name": "sttl", "policy__period": 20, "demand__rate": 1}
TIMERS |= {"demand__process": "weibull", "demand__shape": 0.5, "stations__capacity": 2}


@pytest.mark.parametrize(("text", "doubted"), [(RUSH, True), (STEADY, False)], ids=["rush", "even"])
def test_the_theory_of_timers_is_doubted_under_a_rush(tmp_path, text, doubted):
    note = geocache.analyze(on_tracks(tmp_path, text, **TIMERS)).theory_note
    assert ("5.5 times its mean" in note) == doubted


def test_timers_claim_no_bound_under_limits_that_they_ignore():
    analysis = geocache.analyze(
        scenario(policy__name="sttl", delivery={"deadline": 1, "rate": 0.1})
    )
    assert not {"bound", "bound_estimate", "gap"} & set(analysis.plan)
    assert any("is planned as if" in note for note in analysis.warnings)


def test_timers_are_planned_on_the_training_part_alone(tmp_path):
    def plan(later):
        text = f"user,time,x,y\na,0,50,50\na,500,50,50\nb,500,{later}\nb,1000,{later}\n"
        study = on_tracks(tmp_path, text, **TIMERS, users__training=0.5)
        policy = prepare(study)
        return policy.world.coverage.mean, policy.solution.fractions

    (middle, same), (corner, other) = plan("50,50"), plan("1,99")
    assert middle != corner
    np.testing.assert_array_equal(same, other)


def test_hybrid_is_planned_for_those_who_are_present(tmp_path):
    keys = GRID | {"policy__name": "hybrid", "demand__process": "rounds", "run__step": 10}
    in_turn = standing(*[(begin, begin + 20) for begin in range(0, 1000, 20)] * 2)
    loads = [prepare(on_tracks(tmp_path, text, **keys)).first.load for text in (in_turn, STEADY)]
    assert loads[0] == pytest.approx(loads[1])
    assert loads[0] <= 2


def test_the_time_that_downloads_lose_is_reported(tmp_path):
    """Requests come in 0-100 s. The user then is outside until 150 s, when the track ends."""
    world = world_on(tmp_path, "user,time,x,y\na,0,0,50\na,150,150,50\n", delivery__deadline=100)
    (outside,) = re.findall(r"In (\d+)% [^.]* outside the area", " ".join(world.notes))
    (ended,) = re.findall(r"In (\d+)% [^.]* has ended", world.reading)
    assert [int(outside), int(ended)] == pytest.approx([37.5, 12.5], abs=2.5)


def test_the_delay_of_hits_is_the_time_to_the_first_station():
    """None is met by time t with probability exp(-density (pi r² + 2 r v t))."""
    keys = {"users__mobility": "straight", "users__speed": 5, "users__count": 2000}
    keys |= {"stations__density": 300, "stations__range": 20, "area__width": 3000}
    keys |= {"delivery__deadline": 20, "library__files": 1, "run__duration": 100}
    metrics = finished(scenario(**keys, policy__name="most-popular")).metrics()
    here, pace = 300e-6 * math.pi * 400, 300e-6 * 2 * 20 * 5
    missed = math.exp(-here - 20 * pace)
    delay = (math.exp(-here) - missed) / pace
    assert metrics["delay_of_hits"] == pytest.approx((delay - 20 * missed) / (1 - missed), rel=0.06)
    hits = 1 - metrics["miss_probability"]
    assert metrics["delay"] == pytest.approx(hits * metrics["delay_of_hits"] + (1 - hits) * 20)


class Idle(geocache.MobileUser):
    def move(self, seconds):
        pass


@pytest.mark.parametrize(
    "keys",
    [
        {"users__mobility": "straight", "delivery__deadline": 1e7},
        {"users__mobility": "random-waypoint", "users__speed": 1e5, "delivery__deadline": 60},
        {"users__mobility": "gauss-markov", "users__memory": 1e-3, "delivery__deadline": 60},
        {"delivery__deadline": 1e7},
    ],
)
def test_paths_that_would_take_too_long_to_trace_are_refused(keys):
    with pytest.raises(geocache.InputError, match=r"limit is .*delivery\.deadline"):
        geocache.CachingModel(scenario(**keys), user_class=Idle)


def test_so_is_a_recording_under_fading_with_a_tiny_deadline(tmp_path, monkeypatch):
    monkeypatch.setattr(Discs, "fades", True)
    with pytest.raises(geocache.InputError, match=r"pieces at once.*delivery\.deadline"):
        finished(on_tracks(tmp_path, delivery__deadline=1e-6))
