"""`geocache map fetch`, against a mock of Overpass on the loopback address."""

import json
import threading
import urllib.parse
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd
import pytest
from map_support import SITES, assert_sites

ELEMENTS = [
    *(
        {"type": "node", "id": 1, "lat": a, "lon": o, "tags": {"name": "=1+1"}}
        for a, o in SITES[:3]
    ),
    {"type": "way", "id": 2, "center": {"lat": SITES[3][0], "lon": SITES[3][1]}},
    {"type": "relation", "id": 3},
]
BUSY = """<?xml version="1.0"?><!DOCTYPE html><html><head><title>OSM3S Response</title></head>
<body><p>The data is made available under ODbL.</p>
<p><strong style="color:#FF0000">Error</strong>: runtime error: no slot
for &quot;base&quot;. </p></body></html>"""
REJECTED = "<head><style>p {}</style></head><h1>Not Acceptable</h1><p>Name your client.</p>"


class Overpass(BaseHTTPRequestHandler):
    def do_POST(self):
        form = urllib.parse.parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        self.server.asked.append((form["data"][0], self.headers["User-Agent"]))
        status, body = self.server.answer
        if status is None:
            self.server.finished.wait(body)
            return
        self.send_response(status)
        if status == 302:
            self.send_header("Location", "/moved")
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with HTTPServer(("127.0.0.1", 0), Overpass) as mock:
        mock.asked, mock.finished = [], threading.Event()
        threading.Thread(target=mock.serve_forever, args=[0.01]).start()
        yield mock
        mock.finished.set()
        mock.shutdown()


@pytest.fixture
def fetch(cli, server):
    def run(status, body, *arguments):
        server.answer = status, body
        url = f"http://127.0.0.1:{server.server_port}/api/interpreter"
        usual = ("--center", "48.2,16.37", "--radius", "2km", "--out", "masts.csv")
        return cli("map", "fetch", "--url", url, *usual, *arguments)

    return run


def test_masts_come_with_their_attribution(fetch, server):
    done = fetch(200, {"elements": ELEMENTS})
    assert "4 masts" in done.out
    assert "© OpenStreetMap contributors" in done.out
    assert "left out 1 with no position" in done.err
    assert_sites(Path("masts.csv"))
    first = pd.read_csv("masts.csv").iloc[0]
    assert (first["name"], "ODbL" in first["source"]) == ("'=1+1", True)
    [(query, agent)] = server.asked
    assert query.startswith("[out:json][timeout:60];(nwr[")
    assert query.endswith("(around:2000.0,48.2000000,16.3700000););out center;")
    assert agent.startswith("geocache/")
    assert "never overwritten" in fetch(200, {}).err
    assert len(server.asked) == 1


def test_mobile_only_and_json(fetch):
    answer = {"elements": ELEMENTS, "osm3s": {"timestamp_osm_base": "2024-01-01T00:00:00Z"}}
    found = json.loads(fetch(200, answer, "--mobile-only", "--json").out)
    assert (found["masts"], found["timestamp"][:4]) == (4, "2024")
    assert "man_made" not in found["query"]


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [
        (429, "", "too many requests"),
        (504, "", "too busy"),
        (400, "<p><strong>Error</strong>: line 1: parse error</p>", "line 1: parse error"),
        (406, REJECTED, "says 'Not Acceptable Name your client.'. The server rejects this client"),
        (406, "", "HTTP 406. The server rejects this client"),
        (504, BUSY, """says 'runtime error: no slot for "base".'. It is too busy"""),
        (200, BUSY, """says 'runtime error: no slot for "base".'. Try later"""),
        (200, "Down until\n\x1b[2Jnoon", r"says 'Down until \x1b[2Jnoon'"),
        (200, {"message": "No key"}, "No key"),
        (302, "", "points to '/moved'"),
        (200, {"elements": ELEMENTS, "remark": "runtime error: Query timed out"}, "timed out"),
        (200, {"elements": []}, "knows no mast"),
        (200, '{"elements": [', "no complete Overpass answer"),
        (200, " " * 2000, "more than the limit"),
        (None, 0, "Cannot reach"),
        (None, 5, "did not answer within"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_failures_are_explained_and_write_nothing(fetch, monkeypatch, status, body, message):
    monkeypatch.setattr("geocache.maps.tools.fetch.GRACE_SECONDS", 0)
    monkeypatch.setattr("geocache.maps.tools.fetch.LARGEST_ANSWER", 1500)
    done = fetch(status, body, "--timeout", 1)
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert not Path("masts.csv").exists()


@pytest.mark.parametrize(
    "arguments", [["--radius=500km"], ["--center=95,0"], ["--timeout=0"], ["--url=answer.json"]]
)
def test_bad_options_send_nothing(fetch, server, arguments):
    assert fetch(200, {}, *arguments).code == 2
    assert not server.asked
