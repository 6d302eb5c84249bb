"""`geocache map info`, `extract` and `fetch`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from geocache.cli import options

if TYPE_CHECKING:
    from geocache.maps.tools.info import MapInfo

app = typer.Typer(no_args_is_help=True, help="Inspect, cut or download a station map.")


def _column(flag: str, holds: str) -> Any:
    panel = "Columns, by name or by position from 1"
    return typer.Option(flag, metavar="COLUMN", help=holds, rich_help_panel=panel)


_CENTER = typer.Option("--center", metavar="LAT,LON", help="The middle of a disc, in degrees.")
_RADIUS = typer.Option("--radius", metavar="DISTANCE", help="Its radius: metres, or as in 2km.")
File = Annotated[Path, typer.Argument(metavar="FILE", help="A map in any supported format.")]
NewFile = Annotated[
    Path, typer.Option("--out", metavar="FILE", help="The new .csv or .csv.gz file.")
]
Center = Annotated[str | None, _CENTER]
Radius = Annotated[str | None, _RADIUS]
Polygon = Annotated[
    Path | None, typer.Option("--polygon", metavar="FILE", help="A file with the area's polygon.")
]
Layer = Annotated[
    str | None, typer.Option("--layer", help="The sheet, table, variable or layer to read.")
]
Lat = Annotated[str | None, _column("--lat", "The latitude.")]
Lon = Annotated[str | None, _column("--lon", "The longitude.")]
X = Annotated[str | None, _column("--x", "The easting; needs --crs.")]
Y = Annotated[str | None, _column("--y", "The northing; needs --crs.")]
Position = Annotated[str | None, _column("--position", "Both coordinates, WKT or GeoJSON.")]
Order = Annotated[
    str | None,
    typer.Option("--order", metavar="lat-lon|lon-lat", help="The order of a pair of coordinates."),
]
SkipBadRows = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Leave out rows that cannot be used; count them.")
]


@app.command()
def info(
    context: typer.Context,
    file: File,
    reach: Annotated[
        str, typer.Option("--range", metavar="DISTANCE", help="The stations' range in metres.")
    ] = "100",
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A radio in place of a range: radio.model=umi."
        ),
    ] = None,
    crs: options.Crs = None,
    layer: Layer = None,
    center: Center = None,
    radius: Radius = None,
    polygon: Polygon = None,
    lat: Lat = None,
    lon: Lon = None,
    x: X = None,
    y: Y = None,
    position: Position = None,
    order: Order = None,
    skip_bad_rows: SkipBadRows = False,
    ranges: Annotated[str | None, _column("--range-column", "Each station's range.")] = None,
    capacities: Annotated[str | None, _column("--capacity-column", "Its capacity.")] = None,
    macros: Annotated[str | None, _column("--macro-column", "Whether it is a macro site.")] = None,
    azimuth: Annotated[str | None, _column("--azimuth-column", "For a radio: its azimuth.")] = None,
    beamwidth: Annotated[str | None, _column("--beamwidth-column", "Its beamwidth.")] = None,
    height: Annotated[str | None, _column("--height-column", "Its height.")] = None,
    power: Annotated[str | None, _column("--power-column", "Its power.")] = None,
    frequency: Annotated[str | None, _column("--frequency-column", "Its frequency.")] = None,
    backdrop: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A GIS file to draw under the stations.")
    ] = None,
    seed: Annotated[
        int, typer.Option("--seed", help="For the Poisson envelope, and the pictured shadowing.")
    ] = 1,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Print a map's counts, area, coverage and clustering."""
    from geocache.maps.tools.info import map_info
    from geocache.maps.tools.info_files import FILE_NAMES, save_map_info
    from geocache.outputs.files import check_folder
    from geocache.outputs.strict_json import to_json

    if out is not None:
        check_folder(out, FILE_NAMES)
    own = _columns(range=ranges, capacity=capacities, macro=macros, azimuth=azimuth)
    own |= _columns(beamwidth=beamwidth, height=height, power=power, frequency=frequency)
    radio, named = _radio_keys(assignments or [])
    source = context.get_parameter_source("reach")
    found = map_info(
        file,
        range=None if radio and source and source.name == "DEFAULT" else reach,
        crs=crs,
        layer=layer,
        columns=_columns(lat=lat, lon=lon, x=x, y=y, position=position, order=order) | own | named,
        radio=radio,
        backdrop=backdrop,
        skip_bad_rows=skip_bad_rows,
        center=center,
        radius=radius,
        polygon=polygon,
        seed=seed,
    )
    print(to_json(found.to_dict()) if as_json else _describe(found))
    if out is not None:
        save_map_info(found, out)
        print(f"Saved in {out}", file=sys.stderr)


@app.command()
def extract(
    file: File,
    out: NewFile,
    center: Center = None,
    radius: Radius = None,
    box: Annotated[
        str | None, typer.Option("--box", metavar="S,W,N,E", help="A box's edges in degrees.")
    ] = None,
    polygon: Polygon = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CONDITION", help="Such as radio=LTE,NR or 'samples>=10'. Repeatable."
        ),
    ] = None,
    crs: options.Crs = None,
    layer: Layer = None,
    lat: Lat = None,
    lon: Lon = None,
    x: X = None,
    y: Y = None,
    position: Position = None,
    order: Order = None,
    skip_bad_rows: SkipBadRows = False,
    as_json: options.Json = False,
) -> None:
    """Copy the rows in a disc, box or polygon to a new file. A CSV file may have any size."""
    from geocache.cli.progress import progress_bar
    from geocache.maps.tools.extract import extract_map
    from geocache.outputs.strict_json import to_json

    with progress_bar("Extracting") as progress:
        cut = extract_map(
            file,
            out,
            center=center,
            radius=radius,
            box=box,
            polygon=polygon,
            where=where or (),
            crs=crs,
            layer=layer,
            columns=_columns(lat=lat, lon=lon, x=x, y=y, position=position, order=order),
            skip_bad_rows=skip_bad_rows,
            progress=progress,
        )
    print(
        to_json(cut.to_dict())
        if as_json
        else f"Wrote {cut.kept:,} of {cut.rows:,} rows to {out}. Outside the cut: {cut.outside:,}; "
        f"failing a condition: {cut.unmatched:,}; left out: {sum(cut.dropped.values()):,}."
    )


@app.command()
def fetch(
    center: Annotated[str, _CENTER],
    radius: Annotated[str, _RADIUS],
    out: NewFile,
    mobile_only: Annotated[
        bool, typer.Option("--mobile-only", help="Only masts tagged as serving mobile phones.")
    ] = False,
    url: Annotated[
        str | None, typer.Option(help="An Overpass server other than overpass-api.de.")
    ] = None,
    timeout: Annotated[str, typer.Option(metavar="SECONDS", help="For the query.")] = "60",
    as_json: options.Json = False,
) -> None:
    """Download the masts around a point from OpenStreetMap."""
    from geocache.maps.tools.fetch import OVERPASS, fetch_map
    from geocache.outputs.strict_json import to_json

    server = OVERPASS if url is None else url
    got = fetch_map(center, radius, out, mobile_only=mobile_only, url=server, timeout=timeout)
    print(
        to_json(got.to_dict())
        if as_json
        else f"Wrote {len(got.masts):,} masts to {out}.\nData {got.attribution}"
    )


def _columns(**given: str | None) -> dict[str, str | int]:
    from geocache.maps.tools.cuts import to_column

    return {key: to_column(text) for key, text in given.items() if text is not None}


def _radio_keys(assignments: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of `radio` and of `stations.columns`."""
    from geocache.errors import InputError
    from geocache.scenario.files import parse_assignment

    tables: dict[str, dict[str, Any]] = {"radio": {}, "stations.columns": {}}
    for key, value in map(parse_assignment, assignments):
        table, _, name = key.rpartition(".")
        if table not in tables:
            raise InputError(
                f"--set {key}: map info takes only the keys of radio and stations.columns. "
                "See --help for its other options."
            )
        if value is not None:
            tables[table][name] = value
    return tables["radio"], tables["stations.columns"]


def _describe(found: "MapInfo") -> str:
    from geocache.maps.rows import REASONS

    others = {
        "outside the area, as guards": found.guards,
        "outside the area, which only interfere": found.interferers,
        "marked as macro": found.macro_sites,
        "merged into the site of another row": found.merged,
        **{
            f"{REASONS.get(reason, reason)} (left out)": count
            for reason, count in found.dropped.items()
        },
    }
    lines = [("rows", f"{found.rows:,}"), ("stations", f"{found.stations:,}")]
    lines += [("", f"and {count:,} {what}") for what, count in others.items() if count]
    if found.center is not None:
        lines.append(("center", "{:.5f},{:.5f}".format(*found.center)))
    if found.too_wide:
        lines.append(("area", "too wide for one projection"))
    else:
        poisson = "" if found.radio else f" (Poisson: {found.poisson_covered:.1%})"
        lines += [
            ("area", f"{found.area_km2:,.6g} km²"),
            ("density", f"{found.density_per_km2:,.4g} stations per km²"),
            ("covered", f"{found.covered:.1%} {found.reach_in_words}{poisson}"),
            ("in range", f"{found.mean_in_range:.3g} stations on average"),
        ]
        if found.sinr_db and found.rate_mbit_s:
            shares = "(5th, 50th and 95th percentile of the area)"
            sinr = ", ".join(f"{each:.1f}" for each in found.sinr_db.values())
            rate = ", ".join(f"{each:,.1f}" for each in found.rate_mbit_s.values())
            lines += [("best SINR", f"{sinr} dB {shares}"), ("best rate", f"{rate} Mbit/s")]
        lines.append(("clustering", found.clustering_in_words))
    return "\n".join(f"{label:<12}{text}" for label, text in lines)
