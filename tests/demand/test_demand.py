"""Traces and shot noise."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import TOWN, assert_agrees, finished, scenario

import geocache
from geocache import GeocacheWarning, InputError
from geocache.demand.library import Library, zipf
from geocache.demand.renewal import Renewal
from geocache.demand.shot_noise import ShotNoise
from geocache.world.world import World

ROWS = [
    (1000, "b", "ann"),
    (1004, "a", "bo"),
    (1002, "c", "ann"),
    (1002, "a", "cy"),
    (1010, "b", "bo"),
]
CSV = "time,item,user\n" + "".join(f"{t},{i},{u}\n" for t, i, u in ROWS)


def replaying(path, cells=1, **keys):
    stations = {"layout": "separate", "count": cells}
    base = geocache.Scenario(stations=stations, demand={"process": "trace", "file": path})
    return scenario(base, **keys)


@pytest.fixture
def traced(tmp_path):
    def make(content, **keys):
        (tmp_path / "t.dat").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return replaying(tmp_path / "t.dat", **keys)

    return make


def requests(study):
    trace = World(study).trace
    return list(zip(trace.times.tolist(), [trace.names[f] for f in trace.files], strict=True))


FORMS = {
    "csv": (CSV, {}),
    "gzip": (gzip.compress(CSV.encode()), {}),
    "parquet": (pd.DataFrame(ROWS, columns=["ts", "video", "client"]).to_parquet(), {}),
    "excel": (
        f"Requests\n\n{CSV}\n,,\n".replace(",", ";").replace("\n", "\r\n").encode("utf-16"),
        {},
    ),
    "iso": (
        "Timestamp\tURL\n"
        + "".join(f"2024-05-17T10:00:{t - 1000:02}+02:00\t{i}\n" for t, i, _ in ROWS),
        {},
    ),
    "bare": ("".join(f"{t} {i}\n" for t, i, _ in ROWS), {}),
    "umass": ("".join(f"{t}.0 1.1.1.1 2.2.2.2 GETVIDEO {i} 3.3.3.3 \n" for t, i, _ in ROWS), {}),
    "named": (
        CSV.replace("time,item", "when,what"),
        {"demand__columns": {"time": "when", "item": "what"}},
    ),
    "positions": (CSV.partition("\n")[2], {"demand__columns": {"time": 1, "item": 2}}),
    "scaled": (
        "t,id\n" + "".join(f"{t}000,{i}\n" for t, i, _ in ROWS),
        {"demand__time_scale": 0.001},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_requests_with_ties_in_file_order(traced, form):
    content, keys = FORMS[form]
    assert requests(traced(content, **keys)) == [(0, "b"), (2, "c"), (2, "a"), (4, "a"), (10, "b")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,item\n", "no requests"),
        ("time,item\n1,a\n\nsoon,b\n", "line 4: the time 'soon'"),
        ("time,item\n1,a\nnan,b\n", "line 3: the time 'nan'"),
        ("time,item\n1,a\n2\n", "line 3: the line is cut short"),
        ("time,item\n1,a\n2,b,c\n", "line 3: 3 values under 2"),
        ("Title\ntime,item\n1,a\n2,b,c,d\n", "line 4: 4 values under 2"),
        ('time,item\n1,a\n2,"b\n3,c\n', "line 3: a quotation never ends"),
        ("time,item\n2024-05-17,a\n2024-13-17,b\n", "line 3.*other rows' dates"),
        ("1,2,3\n4,5,6\n", "no item column"),
        ("time,item,lat,lon\n1,a,45,-30\n", "need a map"),
        (b"PAR1 and no more", "cannot be read as a Parquet"),
    ],
)
def test_a_malformed_trace_is_named_by_line(traced, content, message):
    with pytest.raises(InputError, match=f"t.dat.*{message}"):
        geocache.analyze(traced(content))


@given(
    st.lists(
        st.sampled_from(
            [
                "time",
                "item",
                ",",
                ",",
                " ",
                "\n",
                "\n",
                '"',
                "1",
                "2.5",
                "a",
                "#",
                ";",
                "2024-01-01",
            ]
        ),
        max_size=25,
    )
)
def test_any_text_gives_requests_or_a_clear_error(traced, pieces):
    try:
        times = [time for time, _ in requests(traced("".join(pieces)))]
    except InputError as error:
        assert "t.dat" in str(error)  # noqa: PT017
    else:
        assert times == sorted(times)


@pytest.mark.parametrize(
    ("capacity", "misses"), [(100, (100_215, 101_495, 98_130)), (1000, (94_823, 95_520, 93_975))]
)
def test_libcachesims_miss_counts(shared, capacity, misses):
    for name, expected in zip(("lru", "fifo", "sieve"), misses, strict=True):
        study = replaying(
            shared / "traces/cloudphysics.csv", stations__capacity=capacity, policy__name=name
        )
        metrics = finished(study).metrics()
        assert (metrics["requests"], metrics["misses"]) == (113_872, expected)


def test_the_umass_trace_runs_as_it_comes(shared):
    result = geocache.run(
        replaying(shared / "traces/umass-youtube.dat", 10, stations__capacity=5000)
    )
    assert (result.fit["requests"], result.fit["files"], len(result.users)) == (5771, 4513, 598)
    assert result.simulated["requests"].mean == 5771
    assert 4513 < result.simulated["misses"].mean < 5771
    assert (result.stations.requests_served > 0).all()


def test_a_users_station_depends_on_the_name_alone(traced):
    def places(rows, seed):
        text = "time,item,user\n" + "".join(f"{t},x,{user}\n" for t, user in enumerate(rows))
        model = finished(traced(text, cells=50, seed=seed))
        return {
            name: user.stations_in_range[0].index
            for name, user in zip(rows, model.users, strict=True)
        }

    assert places("abcdef", 1) == places("fedcba", 2)
    assert len(set(places("abcdef", 1).values())) > 2


def test_positions_come_from_the_trace(traced):
    site = pd.read_csv(TOWN).iloc[7]
    text = (
        "time,item,lat,lon\n"
        + "".join(f"{t},a,{site.lat},{site.lon}\n" for t in range(4))
        + "9,a,46,-30\n"
    )
    with pytest.warns(GeocacheWarning, match="1 of 5 requests come from outside"):
        result = geocache.run(traced(text, stations={"layout": "map", "file": TOWN, "range": 1}))
    assert result.stations.requests_served[7] == 3
    assert result.network["covered"] == pytest.approx(0.8)


def test_warm_up_and_duration_stay_within_the_trace(traced):
    assert finished(traced(CSV, run__warmup=3)).metrics()["requests"] == 2
    with pytest.raises(InputError, match="beyond the trace"):
        geocache.run(traced(CSV, run__duration=99))


def test_a_traces_saved_scenario_runs_again(traced, tmp_path):
    result = geocache.run(traced(CSV, cells=2, links__macro_rate=9))
    geocache.save(result, tmp_path / "out")
    assert (
        geocache.run(geocache.load_scenario(tmp_path / "out/scenario.toml")).to_dict()
        == result.to_dict()
    )


def test_the_fit_recovers_the_model_and_theory_stands_beside_it(traced):
    process = Renewal(zipf(300, 0.8), np.full(300, 0.7), 1, np.random.default_rng(3))
    times, files = map(np.concatenate, zip(*(process.draw()[:2] for _ in range(12)), strict=True))
    result = geocache.run(
        traced(pd.DataFrame({"time": times, "item": files}).to_parquet(), stations__capacity=50)
    )
    assert (result.fit["zipf"], result.fit["shape"]) == pytest.approx((0.8, 0.7), abs=0.012)
    assert result.theory["miss_probability"] == pytest.approx(
        result.simulated["miss_probability"].mean, abs=0.01
    )


def test_shot_noise_is_stationary_and_fades_at_its_lifetime():
    library = Library(zipf(400, 0), np.ones(400))
    process = ShotNoise(library, 50, 80, 1, np.random.default_rng(4))
    times, files = map(np.concatenate, zip(*(process.draw()[:2] for _ in range(6)), strict=True))
    assert (np.diff(times) >= 0).all()
    for seconds in (
        80,
        times[-1],
    ):  # each file brings 10 requests, so the variance is 11 times Poisson's
        assert abs((times < seconds).sum() - 50 * seconds) < 4 * np.sqrt(11 * 50 * seconds)
    # Two requests for one file are each exponential after its birth, and so is the time between.
    lives = pd.Series(times).groupby(files).agg(list)
    rng = np.random.default_rng(5)
    gaps = [
        np.ptp(rng.choice(life, 2, replace=False))
        for life in lives
        if len(life) > 1 and 400 < life[0] < 1200
    ]
    assert stats.kstest(gaps, stats.expon(scale=80).cdf).pvalue > 1e-3


def test_an_endless_cache_misses_each_fading_file_once():
    study = geocache.Scenario(
        stations={"layout": "separate", "count": 1, "capacity": 5000},
        library={"files": 100, "zipf": 0},
        demand={"process": "shot-noise", "lifetime": 3},
        run={"duration": 200, "warmup": 50, "step": 50},
    )
    assert_agrees(geocache.run(study), "miss_probability", (1 - np.exp(-3)) / 3)
    with pytest.raises(InputError, match="needs a fixed library"):
        geocache.run(scenario(study, policy__name="most-popular"))


def test_likely_misreadings_are_refused_or_named(traced):
    with pytest.raises(InputError, match=r"line 2.*thousands separator"):
        geocache.analyze(traced('time,item\n"1,000",a\n"3,900",a\n'))
    with pytest.warns(GeocacheWarning, match="time_scale = 86400"):
        geocache.analyze(traced("time,item\n45000.5,a\n45000.51,a\n"))
    with pytest.warns(GeocacheWarning, match="no item is requested twice"):
        geocache.analyze(traced("id,time,name\n" + "".join(f"{n},{n},a\n" for n in range(30))))


def test_only_a_whole_repeated_header_is_skipped(traced):
    assert geocache.analyze(traced("time,item\n1,item\ntime,item\n2,a\n")).fit["requests"] == 2


def test_a_column_can_be_left_out(traced):
    study = traced("time,item,lat,lon\n1,a,45,9\n2,a,45,9\n")
    study = scenario(study, demand__columns={"lat": False, "lon": False})
    assert geocache.analyze(study).scenario.to_dict()["demand"]["columns"]["lat"] is False


@pytest.mark.filterwarnings("ignore:.*is planned from the whole trace")
def test_binary_items_are_named_in_hexadecimal(tmp_path):
    path = tmp_path / "hashes.parquet"
    pd.DataFrame({"time": [1, 2, 3], "item": [b"\xff\x01", b"\xfe", b"\xff\x01"]}).to_parquet(path)
    plan = geocache.analyze(replaying(path, policy__name="most-popular")).plan_table
    assert "ff01" in plan.to_csv()
