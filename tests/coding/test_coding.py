"""Codes on real bytes."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

from geocache.coding.linear import RandomLinear, ReedSolomon
from geocache.coding.parameters import code_for
from geocache.policies.placement.fixed_caches import FixedCaches

pytestmark = pytest.mark.xdist_group("galois")  # it compiles anew in each process


def test_example_1():
    code = code_for([1, 2 / 3, 2 / 3, 2 / 3, 2 / 3, 1 / 3, 0])
    assert (code.n(3), code.k, code.packets, code.exact) == (9, 3, (3, 2, 2, 2, 2, 1, 0), True)


def test_awkward_fractions_are_rounded_up():
    code = code_for([1 / math.pi, 1 / 7])
    assert (code.k, code.packets, code.exact) == (120, (39, 18), False)


@settings(max_examples=15)
@given(st.binary(min_size=1, max_size=99), st.sets(st.integers(0, 39_999), min_size=1, max_size=9))
@pytest.mark.slow
def test_any_k_packets_rebuild_the_file_and_fewer_do_not(data, numbers):
    code = ReedSolomon(40_000, len(numbers))
    packets = code.encode(data, list(numbers))
    assert code.decode(packets, len(data)) == data
    packets.popitem()
    assert code.decode(packets, len(data)) is None


@pytest.mark.slow
def test_a_code_longer_than_a_16_bit_field():
    code = ReedSolomon(10**6, 3)
    assert code.decode(code.encode(b"coded caching", [0, 65_536, 999_999]), 13) == b"coded caching"


@pytest.mark.parametrize(("packets", "expected"), [(3, 1 - 168 / 512), (5, 1 - 26040 / 32768)])
@pytest.mark.slow
def test_random_binary_codes_fail_as_often_as_matrices_are_singular(packets, expected):
    codes = [RandomLinear(3, 1, seed) for seed in range(400)]
    decoded = [code.decode(code.encode(b"abcdef", range(packets)), 6) for code in codes]
    assert set(decoded) == {b"abcdef", None}
    assert codes[0].failure_probability(packets) == pytest.approx(expected)
    assert abs(np.mean([data is None for data in decoded]) - expected) < 4 * 0.5 / 20


@pytest.mark.parametrize(
    ("name", "keys"), [("coded", {}), ("ttl", {}), ("ttl", {"policy__synchronous": "false"})]
)
@pytest.mark.slow
def test_what_users_fetched_rebuilds_their_files(cli, name, keys, monkeypatch):
    monkeypatch.setattr("geocache.policies.interface.coding_check.SAMPLE", 30)
    arguments = ("run", ROOT / f"runs/{name}.toml", "--json")
    done = cli(*arguments, "--verify-coding", run__replications=1, **keys)
    document = json.loads(done.out)
    coding = document.pop("coding")
    assert (done.code, coding["checked"], coding["failed"]) == (0, 30, 0)
    assert min(coding["small_packets"], coding["macro_packets"]) > 0
    assert document == json.loads(cli(*arguments, run__replications=1, **keys).out)


@pytest.mark.slow
def test_a_station_that_claims_more_than_it_holds_is_caught(cli, monkeypatch):
    monkeypatch.setattr("geocache.policies.interface.coding_check.SAMPLE", 5)
    contents = FixedCaches.contents
    monkeypatch.setattr(
        FixedCaches, "contents", lambda *a: {f: s - 0.02 for f, s in contents(*a).items()}
    )
    done = cli("run", ROOT / "runs/coded.toml", "--verify-coding", "--json", run__replications=1)
    assert (done.code, json.loads(done.out)["coding"]["failed"]) == (1, 5)


def test_a_policy_without_a_code_is_refused(cli):
    assert "no coding to verify" in cli("run", "--verify-coding").err
