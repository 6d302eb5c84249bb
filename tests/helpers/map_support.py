"""A tiny map, and ways to read one, for the map tests."""

import json

import numpy as np
from support import scenario

from geocache.maps.layout import survey_map

SITES = [(48.2, 16.37), (48.203, 16.371), (48.201, 16.376), (48.198, 16.374)]
PLAIN = "name,lat,lon\n" + "".join(f"Straße {i},{a},{o}\n" for i, (a, o) in enumerate(SITES))
FEATURES = [
    {"type": "Feature", "geometry": {"type": "Point", "coordinates": [o, a]}} for a, o in SITES
]


def write(path, content):
    content = json.dumps(content) if isinstance(content, list | dict) else content
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def lines(header, row, sites=SITES):
    """A file with a line for each site, from a function of latitude and longitude."""
    return "".join(f"{line}\n" for line in [header, *(row(*site) for site in sites)] if line)


def survey(path, **keys):
    """What reading the map finds, and its notes."""
    study, notes = scenario(stations__layout="map", stations__file=path, **keys), []
    return survey_map(study.stations, study.area, notes), notes


def degrees(path, **keys):
    """The latitude and longitude of each site."""
    found, _ = survey(path, **keys)
    return found.projection.to_degrees(found.sites.positions)[:, ::-1]


def assert_sites(path, sites=SITES, **keys):
    np.testing.assert_allclose(degrees(path, **keys), sites, atol=1e-6, rtol=0)
