"""`geocache reproduce`: the papers' numbers and claims, on short runs."""

import functools
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geocache
from geocache.examples import MAPS, RUNS
from geocache.papers.catalogue import select
from geocache.papers.jobs import scenario_file
from geocache.papers.reproduction import reproduce
from geocache.policies.preparation import prepare

pytestmark = pytest.mark.xdist_group("reproduce")


@functools.cache
def quick(name):
    return reproduce(name, quick=True, workers=1).figures[name].table


def by_series(table, column):
    return table.pivot_table(column, "x", "series")


def assert_near_theory(table, tolerance):
    both = table.dropna(subset=["theory", "simulated"])
    assert len(both)
    assert both.simulated.to_numpy() == pytest.approx(both.theory.to_numpy(), abs=tolerance)
    assert (both.simulated != both.theory).any()


def test_every_scenario_is_used_and_every_point_is_valid():
    used = {scenario_file(paper, part) for paper, each in select(None) for part in each.parts}
    assert used == set((RUNS / "papers").rglob("*.toml"))
    for path in used:
        swept = geocache.load_scenario(path)
        for point in swept.sweep_points():
            prepare(swept.updated({"sweep": None, **point}))


@pytest.mark.parametrize(
    ("name", "count"),
    [("pedersen", 4), ("Rezaei-HCCN-delay", 4), ("two-tier-fig2", 1), ("hybrid/table2", 1)],
)
def test_papers_and_figures_are_found_by_name(name, count):
    assert len(select(name)) == count


def test_a_longer_range_spreads_the_capacity_over_more_files():
    held = by_series(quick("avrachenkov/fig1"), "theory")
    assert held.sum().to_numpy() == pytest.approx(5)
    assert (held["Range 10 m"] > 0).sum() < 10 < 1000 < (held["Range 250 m"] > 0).sum()


def test_chunks_change_little_with_density_until_it_changes_much():
    near, far = (by_series(quick(f"avrachenkov/fig{n}"), "theory") for n in (4, 5))
    assert (near.sum() == 150).all()
    assert np.ptp(near, axis=1).max() <= 1 < 25 < np.ptp(far, axis=1).max()


def test_only_an_average_capacity_takes_the_misses_towards_zero():
    table = quick("avrachenkov/fig3")
    miss = by_series(table, "theory")
    assert miss["Capacity on average, C = 10"][50] == pytest.approx(0.43034, abs=1e-5)
    assert miss["Capacity on average, C = 50"][150] < 0.01
    assert miss["Capacity at each station, C = 50"][150] == pytest.approx(0.44987, abs=1e-5)
    assert_near_theory(table, 0.04)


@pytest.mark.slow
def test_timers_beat_static_caching_and_coding_beats_whole_files():
    table = quick("pedersen/fig2")
    load = by_series(table, "theory")
    assert load["FTTL, static"].to_numpy() == pytest.approx(load["STTL, static"].to_numpy())
    assert (np.diff(load[["STTL", "FTTL", "TTL", "TTL, static"]]) > 0).all()
    assert load.STTL.iloc[-1] == pytest.approx(0.212428, abs=1e-6)
    assert_near_theory(table, 0.06)


@pytest.mark.slow
def test_the_bottleneck_papers_rates():
    table = quick("bottleneck/numbers")
    rates = table[table.quantity == "saturating rate"].set_index("policy")
    assert rates.theory[["LRU", "LFU"]].tolist() == pytest.approx([4.0129, 5.7592], abs=1e-4)
    order = rates.simulated.sort_values().index.tolist()
    assert order == ["WPCS, 0.1 s", "RAND", "LRU", "q-LRU", "LFU"]
    assert rates.simulated.iloc[-1] == pytest.approx(1 / 0.6, rel=0.03)
    printed = table.dropna(subset="paper")
    assert printed.theory.to_numpy() == pytest.approx(printed.paper.to_numpy(), rel=0.03)


@pytest.mark.slow
def test_cdls_falls_short_of_the_paper_because_ten_heads_offer_too_few_pairs():
    table = quick("bottleneck/cdls").set_index(["zipf", "stations", "group"])
    gain = table.files_per_packet
    assert table.simulated[1, 10, 2] == pytest.approx(6.8, abs=0.3)
    assert gain[1, 10, 4] == pytest.approx(gain[1, 10, 2], abs=0.08)
    assert gain[1, 10, 2] < 1.77 < gain[0, 10, 2] < 1.95 < gain[1, 40, 2]
    assert gain[1, 40, 2] < 2.01 < gain[1, 40, 3]


@pytest.mark.slow
def test_the_delay_of_pccs_grows_like_the_square_root_of_time():
    table = quick("bottleneck/pccs")
    assert np.polyfit(*np.log([table.x, table.theory]), 1)[0] == pytest.approx(0.5, abs=0.01)
    assert np.polyfit(*np.log([table.x, table.simulated]), 1)[0] == pytest.approx(0.5, abs=0.2)


@pytest.mark.slow
def test_a_faster_demand_needs_a_larger_stable_cache():
    table = quick("two-tier/fig2")
    assert table.stable_capacity.unique()[:2].tolist() == [1550, 17087]
    assert_near_theory(table, 0.04)


def test_all_rows_of_the_hybrid_papers_table_2():
    table = quick("hybrid/table2")
    assert table[["N1", "M1"]].to_numpy().tolist() == table.filter(like="paper").to_numpy().tolist()
    assert table.deviation.iloc[-1] == pytest.approx(11.4504, abs=1e-4)
    assert table.theory.iloc[[0, -1]].tolist() == pytest.approx([24.9692, 28.4065], abs=1e-4)
    assert_near_theory(table, 1)


@pytest.mark.slow
def test_the_three_placements_of_table_3():
    table = quick("hybrid/table3")
    assert table.theory.tolist() == pytest.approx([7 / 12, 2 / 3, 0.6864, 0.72])
    assert_near_theory(table, 0.15)


def test_the_command_writes_three_files_and_never_overwrites_them(cli):
    command = ("reproduce", "avrachenkov/fig6", "--out", "out", "--json")
    (figure,) = json.loads(cli(*command).out)["figures"]
    assert figure["stand_in"]
    assert "Synthetic stand-in" in figure["notes"][0]
    png, pdf, csv = map(Path, figure["files"])
    assert (png.read_bytes()[1:4], pdf.read_bytes()[:4]) == (b"PNG", b"%PDF")
    assert len(pd.read_csv(csv)) == len(figure["rows"]) == 62
    again = cli(*command)
    assert again.code == 2
    assert "never overwritten" in again.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pederson"], "Did you mean pedersen?"),
        (["hybrid/fig9"], "Choose from: fig3"),
        (["--workers", "0"], "1 or more"),
        (["hybrid", "--map", MAPS / "synthetic-town.csv"], "--map would be ignored"),
        (["--map", "absent.csv"], "absent.csv"),
        (["--trace", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, arguments, message):
    finished = cli("reproduce", *arguments, "--out", "out")
    assert finished.code == 2
    assert message in finished.err
    assert not Path("out").exists()


@pytest.mark.filterwarnings("ignore:.*of requests have a station in range")
@pytest.mark.slow
def test_a_map_replaces_the_stand_in():
    result = reproduce("avrachenkov/fig7", quick=True, map=MAPS / "synthetic-town.csv", workers=1)
    (figure,) = result.figures.values()
    assert not figure.stand_in
    assert any("synthetic-town.csv" in text.get_text() for text in figure.plot().texts)
    ours, papers = (by_series(t, "theory") for t in (figure.table, quick("avrachenkov/fig7")))
    assert ours.filter(like="Poisson").to_numpy() == pytest.approx(
        papers.filter(like="Poisson").to_numpy()
    )
    assert ours.filter(like="map").to_numpy() != pytest.approx(papers.filter(like="map").to_numpy())


@pytest.mark.slow
def test_a_trace_is_replayed_at_each_rate(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("time,item\n" + "".join(f"{7 * n},{n}\n" for n in range(300)))
    with pytest.warns(UserWarning, match="no item is requested twice"):
        (figure,) = reproduce("two-tier/fig2", quick=True, trace=trace, workers=1).figures.values()
    macro = figure.table[figure.table.y_label == "Macro link load"].dropna(subset="simulated")
    assert not figure.stand_in
    assert sorted(set(macro.simulated.round(2))) == [1.2, 2.0, 2.8]  # every request misses
    assert macro.x.max() == math.ceil(50_000 * 300 / 78_900)


@pytest.mark.slow
def test_workers_change_no_number_and_need_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from geocache.papers.reproduction import reproduce\n"
        "result = reproduce('hybrid/table2', quick=True, workers=2)\n"
        "print(result.figures['hybrid/table2'].table.to_csv(), end='')\n"
    )
    path = {"PYTHONPATH": str(Path(geocache.__file__).parents[1])}
    printed = subprocess.check_output([sys.executable, script], env=os.environ | path, text=True)
    assert printed == quick("hybrid/table2").to_csv()
