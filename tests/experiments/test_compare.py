import json
import re
from pathlib import Path

import pandas as pd
import pytest
from rich.console import Console
from scipy import stats
from support import ROOT, scenario

import geocache
from geocache.cli.compare import _print
from geocache.experiments.comparison import _named
from geocache.policies import registry

TOWN = scenario(
    geocache.load_scenario(ROOT / "runs/compare.toml"), run={"duration": 100, "replications": 4}
)
NAMES = ["q-lru", "coded", "probabilistic", "lru-pooled", "cdls"]


def test_each_row_is_what_run_gives_and_differences_are_paired():
    comparison = geocache.compare(TOWN, NAMES)
    ranking = comparison.ranking.set_index("policy")
    alone = geocache.run(scenario(TOWN, library__chunks=None))
    assert ranking["mean"].is_monotonic_increasing
    assert ranking["mean"]["q-lru"] == alone.simulated["network_load"].mean
    loads = comparison.replications.pivot(
        index="replication", columns="policy", values="network_load"
    )
    paired = stats.ttest_rel(loads["q-lru"], loads[ranking.index[0]]).confidence_interval()
    assert ranking.loc["q-lru", ["difference_low", "difference_high"]].tolist() == pytest.approx(
        list(paired)
    )
    assert list(ranking.index[ranking.average_capacity]) == ["probabilistic"]
    assert ranking.bound.notna().sum() == 2
    assert "links.macro_rate" in comparison.left_out["cdls"]


@pytest.mark.parametrize(
    "keys",
    [{}, {"demand__process": "weibull"}, {"users__mobility": "random-waypoint"}],
    ids=["poisson", "weibull", "moving"],
)
@pytest.mark.slow
def test_policies_with_different_warm_ups_meet_the_same_requests(keys):
    table = geocache.compare(
        scenario(TOWN, **keys, policy={}), ["lru", "most-popular"]
    ).replications
    assert (table.groupby("replication").requests.nunique() == 1).all()


@pytest.mark.filterwarnings("ignore:.*differ widely in delay_p9")
def test_with_links_the_ranking_is_by_delay_and_overload_comes_last():
    study = scenario(
        geocache.load_scenario(ROOT / "runs/bottleneck.toml"),
        links__slot=0,
        demand__rate=4.5,
        run={"duration": 5000, "replications": 2},
    )
    document = geocache.compare(study, ["lru", "cdls", "most-popular"]).to_dict()
    assert document["metric"] == "delay"
    assert [row["policy"] for row in document["ranking"]] == ["most-popular", "cdls", "lru"]
    assert document["ranking"][-1]["mean"] is None
    overloads = ["overloads a link" in row["caveat"] for row in document["ranking"]]
    assert overloads == [False, False, True]


@pytest.mark.slow
def test_the_command(cli):
    Path("s.toml").write_text(TOWN.to_toml())
    done = cli("compare", "s.toml", "--policies", ",".join(NAMES), "--out", "o")
    row = next(line for line in done.out.splitlines() if " probabilistic " in line)
    assert re.search(rf"\b[{row.split()[-1]}] meets capacity only on average", done.out)
    assert "Left out: cdls" in done.out
    stored = geocache.load_results("o")
    ranked = {
        row["policy"]: row["mean"]
        for row in json.loads(Path("o/summary.json").read_text())["ranking"]
    }
    assert stored.summary.set_index("policy").network_load.to_dict() == pytest.approx(ranked)
    for arguments in (
        ["--policies", "lur"],
        ["--set", "policy.qq=1"],
        ["--metric", "delay"],
        ["--set", "policy.q=7"],
    ):
        assert cli("compare", "s.toml", *arguments).code == 2


def test_what_a_timer_pays_is_in_the_table_the_files_and_the_picture(cli):
    keys = {"demand__shape": 0.3, "run__replications": 3, "run__duration": "200h"}
    done = cli("compare", ROOT / "runs/ttl.toml", "--policies", "sttl,lru", "--out", "o", **keys)
    table = pd.read_csv("o/ranking.csv").set_index("policy")
    assert table.update_fraction.to_dict() == pytest.approx({"sttl": 24, "lru": 0.47}, rel=0.15)
    assert table.peak_occupancy.to_dict() == pytest.approx({"sttl": 21, "lru": 10}, rel=0.15)
    titles, _, *rows = (line.split() for line in done.out.splitlines()[2:6])
    assert titles[-3:] == ["updates", "peak", "caveats"]
    document = json.loads(Path("o/summary.json").read_text())["ranking"]
    for printed, stored in zip(rows, document, strict=True):
        costs = [stored["update_fraction"], stored["peak_occupancy"]]
        assert list(map(float, printed[-3:-1])) == pytest.approx(costs, rel=5e-3)
        assert len(printed[-1]) == len(stored["caveat"].split("; "))


def test_the_picture_has_a_panel_for_each_cost_that_differs():
    for names, columns in (
        (["most-popular", "coded"], []),
        (["most-popular", "lru"], ["update_fraction"]),
        (["probabilistic", "lru"], ["update_fraction", "peak_occupancy"]),
    ):
        comparison = geocache.compare(scenario(TOWN, policy={}), names)
        main, *others = geocache.plot(comparison).axes
        (bounds,) = (line for line in main.lines if line.get_label() == "bound")
        assert bounds.get_xdata() == pytest.approx(comparison.ranking.bound.to_numpy(), nan_ok=True)
        bars = [[bar.get_width() for bar in axes.patches] for axes in others]
        assert bars == [comparison.ranking[column].tolist() for column in columns]


def caveats(study, names, **options):
    ranking = geocache.compare(study, names, **options).ranking
    return {row.policy: set(row.caveat.split("; ")) - {""} for row in ranking.itertuples()}


KNOWS, FILLED = "knows the popularity", "is filled for free at the start"
FREE, AVERAGE = "pays nothing for its updates", "meets capacity only on average"


def test_every_caveat_is_listed():
    study = scenario(TOWN, policy={}, links__macro_rate=500, run__replications=2)
    nearest = "uses only a user's nearest station"
    assert caveats(study, ["probabilistic", "lru-pooled", "min-delay"]) == {
        "probabilistic": {KNOWS, FILLED, AVERAGE},
        "lru-pooled": {FREE, "pools many stations' caches, and serves users out of range too"},
        "min-delay": {KNOWS, FILLED, nearest},
    }
    pieces = "cuts each file into over a million pieces"
    assert caveats(scenario(study, stations__capacity=100), ["wpcs"])["wpcs"] >= {FILLED, pieces}


def test_updates_are_free_unless_the_metric_charges_for_them():
    study = scenario(TOWN, policy={}, cost__update=0.1, run__replications=2)
    assert caveats(study, ["lru"]) == {"lru": set()}
    assert caveats(study, ["lru"], metric="miss_probability") == {"lru": {FREE}}


def test_a_plan_on_a_trace_keeps_its_other_caveats(tmp_path):
    (tmp_path / "t.csv").write_text(
        "time,item\n" + "".join(f"{t},{t * t % 23}\n" for t in range(99))
    )
    demand = {"process": "trace", "file": tmp_path / "t.csv"}
    study = scenario(TOWN, policy={}, library={}, run={"replications": 2}, demand=demand)
    assert caveats(study, ["probabilistic"]) == {
        "probabilistic": {"is planned from the whole trace", FILLED, AVERAGE}
    }


def test_a_policy_of_ones_own_and_its_warnings(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry.all_policies())

    @geocache.register_policy("mine")
    class Mine(geocache.RequestPolicy):
        caveat = "is told the future"

        def setup(self):
            self.stations[0].cache.store(0)
            self.world.notes[:] = ["Look out."]

        def serve(self, request):
            pass

    study = scenario(TOWN, policy={}, run={"duration": 5, "warmup": 0, "replications": 2})
    with pytest.warns(geocache.GeocacheWarning, match="mine: Look out"):
        ranking = geocache.compare(study, ["most-popular", "mine"]).ranking
    assert ranking.caveat[1] == f"{FILLED}; has a warning of its own; is told the future"
    assert ranking.warning.tolist() == ["", "Look out."]


@pytest.mark.parametrize("keys", [{}, {"users__mobility": "static"}], ids=["bound", "estimate"])
def test_the_table_fits_100_columns(cli, keys):
    names = "map-aware-coded,probabilistic,lru-pooled,lru-all,cdls,pccs,wpcs,min-delay,hybrid"
    quick = {"run__duration": 50, "run__warmup": 50, "run__replications": 3}
    done = cli("compare", ROOT / "runs/compare.toml", "--policies", names, **quick, **keys)
    assert max(map(len, done.out.splitlines())) <= 100
    assert ("bound" in done.out, "estimate" in done.out) == (not keys, bool(keys))


def test_a_narrow_terminal_keeps_each_policy_on_one_line(cli, monkeypatch):
    monkeypatch.setattr("geocache.cli.output.console", lambda: Console(width=80))
    names, quick = "map-aware-coded,probabilistic,lru", {"run__duration": 50, "run__warmup": 50}
    done = cli("compare", ROOT / "runs/compare.toml", "--policies", names, **quick)
    assert [line.split()[1] for line in done.out.splitlines()[4:7]] == names.split(",")
    assert "also shows differences" in done.out


def on_a_trace(tmp_path, **keys):
    rows = "".join(
        f"{t},{t * t % 23 + t // 100},{(t * t % 23 + t // 100) % 5 + 1}\n" for t in range(900)
    )
    (tmp_path / "t.csv").write_text(f"time,item,size\n{rows}")
    demand = {"process": "trace", "file": tmp_path / "t.csv"}
    run = {"replications": 2, "step": 900}
    return scenario(scenario(TOWN, policy={}, library={}, run=run, demand=demand), **keys)


def test_policies_that_know_the_future_are_ranked_apart(tmp_path, capsys):
    study = on_a_trace(tmp_path)
    found = geocache.compare(study, ["map-aware", "lru", "most-popular", "fifo"])
    ranking = found.ranking
    assert set(ranking.policy[:2]) == {"lru", "fifo"}
    assert [row["knows_future"] for row in found.to_dict()["ranking"]] == [False, False, True, True]
    assert (ranking["rank"][[0, 2]] == 1).all()
    assert ranking.difference[3] == pytest.approx(ranking["mean"][3] - ranking["mean"][2])
    _print(found)
    table = capsys.readouterr().out
    assert table.index(" lru") < table.index("know the future") < table.index(" map-aware")
    replanned = geocache.compare(
        scenario(study, policy={"name": "coded", "replan": 100}), ["coded"]
    )
    row = replanned.ranking.iloc[0]
    assert not row.knows_future
    assert row[["theory", "bound", "bound_estimate"]].isna().all()
    assert row.caveat == f"{FREE}; shares its counts among all stations"


def test_with_sizes_both_miss_ratios_show(tmp_path, capsys):
    found = geocache.compare(on_a_trace(tmp_path, stations__capacity="9 B"), ["most-popular"])
    row = found.ranking.iloc[0]
    assert row.miss_probability != row.macro_fraction == pytest.approx(row["mean"])
    _print(found)
    table = capsys.readouterr().out
    assert f"{row.miss_probability:.3g}" in table
    assert "byte miss ratio" in table


def test_a_named_set_of_policies():
    assert _named(["fifo", "main", "lru"])[:2] == ["fifo", "map-aware-coded"]
    assert _named(["main", "lru"]).count("lru") == 1
    assert set(_named(["main"])) < set(_named(["all"])) == set(registry.all_policies())
