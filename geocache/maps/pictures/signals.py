"""A radio's SINR, rate and number of serving stations, as pictures and for a GIS."""

import geopandas
import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from geocache.maps.pictures.backdrop import Backdrop
from geocache.maps.pictures.stations import add_colour_bar, draw_ground, marker_size
from geocache.outputs import style
from geocache.outputs.files import to_geojson, to_image
from geocache.reach.radio.radio import Radio
from geocache.reach.radio.survey import SignalGrid
from geocache.space.layouts import Layout, Sites
from geocache.space.projection import WGS84

FILE_NAMES = ("signal.png", "signal.geojson")
LABELS = {
    "sinr": "SINR of the best station (dB)",
    "rate": "Its Shannon rate (Mbit/s)",
    "count": "Stations that can serve",
}
_GIS_PIXELS = 120
_AROUND = np.array([[-0.03], [0.03]])
_UNSERVED = "#F3C9B4"


def draw_signal(axes: Axes, grid: SignalGrid, quantity: str) -> AxesImage:
    """Colour the area by one of `LABELS`. Places that no station serves are pale red."""
    values = getattr(grid, quantity)
    served = values[grid.inside & (grid.count > 0)]
    low, high = np.quantile(served, [0, 0.99]) if len(served) else (1, 1)
    colours = colormaps["viridis"].with_extremes(under=_UNSERVED)
    norm: Normalize = Normalize(low, max(high, low + 1))
    if quantity == "count":
        edges = np.unique(np.linspace(1, round(high) + 1, 200).round()) - 0.5
        norm = BoundaryNorm(edges, colours.N)
    shown = np.ma.array(np.where(grid.count > 0, values, low - 1e3), mask=~grid.inside)
    extent = (grid.x[0], grid.x[-1], grid.y[0], grid.y[-1])
    return axes.imshow(shown, colours, norm, interpolation="nearest", origin="lower", extent=extent)


def plot_signal(
    radio: Radio, sites: Sites, grid: SignalGrid | None = None, backdrop: Backdrop | None = None
) -> Figure:
    """A panel for each of `LABELS`."""
    grid = grid or radio.survey(sites)
    shape = float(np.clip(np.ptp(grid.y) / np.ptp(grid.x), 0.4, 1.5))
    figure = Figure(figsize=(15, 1.7 + 4.1 * shape), layout="constrained")
    for axes, (quantity, label) in zip(figure.subplots(1, 3), LABELS.items(), strict=True):
        layer = draw_signal(axes, grid, quantity)
        draw_ground(axes, radio.layout, backdrop)
        low, high = radio.layout.area.bounds + _AROUND * radio.layout.area.diameter
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        axes.locator_params(nbins=5)
        size = marker_size(len(sites))
        axes.scatter(*sites.positions.T, size, "white", marker="^", lw=0.4, edgecolors=style.INK)
        bar = add_colour_bar(axes, layer, label)
        if quantity == "count":
            bar.set_ticks(MaxNLocator(integer=True, min_n_ticks=1))
            bar.minorticks_off()
    figure.suptitle(
        f"{radio.description}. Pale red: no station can serve. Triangles: stations.\n"
        "One draw of a statistical model, before fading. It knows no buildings, so it is no "
        "coverage survey.",
        fontsize="medium",
    )
    return figure


def signal_table(grid: SignalGrid, layout: Layout) -> geopandas.GeoDataFrame:
    """A square for each cell in the area: in WGS 84 if the map has degrees, or else in metres."""
    row, column = np.nonzero(grid.inside)
    cells = shapely.box(grid.x[column], grid.y[row], grid.x[column + 1], grid.y[row + 1])
    if (projection := layout.projection) is not None:
        cells = shapely.transform(cells, lambda metres: projection.to_degrees(metres).round(7))
    columns = {
        "sinr_db": grid.sinr[grid.inside].round(2),
        "rate_mbit_s": grid.rate[grid.inside].round(2),
        "stations": grid.count[grid.inside],
        "best_station": grid.best[grid.inside],
    }
    return geopandas.GeoDataFrame(columns, geometry=cells, crs=projection and WGS84)


def signal_files(
    radio: Radio, sites: Sites, backdrop: Backdrop | None = None
) -> dict[str, str | bytes]:
    """The contents of `FILE_NAMES`."""
    table = signal_table(radio.survey(sites, _GIS_PIXELS), radio.layout)
    return {
        "signal.png": to_image(plot_signal(radio, sites, backdrop=backdrop)),
        "signal.geojson": to_geojson(table),
    }
