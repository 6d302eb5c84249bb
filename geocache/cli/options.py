"""The arguments that all scenario commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from geocache.scenario.scenario import Scenario

ScenarioFile = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO]", help="A TOML file. Without one, all defaults apply."),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in stations.range=100. KEY= resets it."
    ),
]
Map = Annotated[
    Path | None, typer.Option("--map", metavar="FILE", help="Use the stations in this map file.")
]
Crs = Annotated[
    str | None, typer.Option("--crs", help="The map's coordinate system, such as EPSG:32633.")
]
Seed = Annotated[int | None, typer.Option("--seed", help="Replace the scenario's seed.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write a page and its tables here.")
]


def scenario_from(
    path: Path | None,
    assignments: list[str] | None,
    map_file: Path | None,
    crs: str | None,
    seed: int | None,
    sweeping: bool = False,
) -> "Scenario":
    from geocache.errors import InputError
    from geocache.scenario.files import load_scenario, parse_assignment

    overrides = dict(map(parse_assignment, assignments or []))
    given = {"seed": seed, "stations.crs": crs}
    overrides |= {key: value for key, value in given.items() if value is not None}
    scenario = load_scenario(path, map=map_file, overrides=overrides)
    for key in scenario.sweep if sweeping else ():
        if overrides.get(key) is not None or (map_file and key == "stations.file"):
            raise InputError(
                f"The value given for {key} would be ignored because that key is swept. Change "
                f"its list with --set sweep.{key}=[...], or remove it with --set sweep.{key}="
            )
    return scenario
