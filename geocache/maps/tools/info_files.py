"""The description of a map as a folder of files."""

from os import PathLike
from pathlib import Path

from geocache.maps.tools.info import MapInfo
from geocache.outputs.files import check_folder, to_csv, to_image, write_new
from geocache.outputs.strict_json import to_json
from geocache.reach.radio.radio import Radio

FILE_NAMES = ("info.json", "sites.csv", "ripley.csv", "map.png", "signal.png", "signal.geojson")


def save_map_info(info: MapInfo, folder: str | PathLike[str]) -> None:
    """Write a map's figures, tables and picture. Refuses a folder that holds them already."""
    from geocache.maps.tools.info_picture import plot_map_info  # Matplotlib is slow to import

    check_folder(Path(folder), FILE_NAMES)
    files: dict[str, str | bytes] = {
        "info.json": to_json(info.to_dict()) + "\n",
        "sites.csv": to_csv(info.sites),
        "map.png": to_image(plot_map_info(info)),
    }
    if info.ripley is not None:
        files["ripley.csv"] = to_csv(info.ripley)
    if isinstance(info._reach, Radio):
        from geocache.maps.pictures.signals import signal_files

        files |= signal_files(info._reach, info._survey.sites, info._backdrop)
    write_new(Path(folder), files)
