"""An episode's picture: the map with each user's last outcome, and what the caches hold."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geocache.learning.caches import Observation
from geocache.maps.pictures.stations import draw_map
from geocache.network.model import CachingModel
from geocache.outputs.files import figure as number

_MOST_FILES_SHOWN = 60


def picture(model: CachingModel, observation: Observation) -> Any:
    figure = Figure((11.2, 5.6), 100, layout="constrained")
    figure.get_layout_engine().set(w_pad=0.12)  # type: ignore[union-attr, call-arg]
    left, right = figure.subplots(1, 2, width_ratios=(1.15, 1))
    x, y = model.user_positions.T
    outcomes = [user.last_request and user.last_request.outcome for user in model.users]
    users = pd.DataFrame({"x": x, "y": y, "last_outcome": outcomes})
    draw_map(left, model.world.reach, model.sites, users)

    held = observation["held"][: max(len(model.stations), 1)]
    order = np.lexsort((-held.sum(axis=0), -observation["overall"]))
    last_held = np.flatnonzero(held[:, order].any(axis=0)).max(initial=0)
    shown = held[:, order[: max(_MOST_FILES_SHOWN, last_held + 1)]]
    extent = 0.5, shown.shape[1] + 0.5, len(shown) - 0.5, -0.5
    image = right.imshow(shown, "Blues", vmin=0, vmax=1, aspect="auto", extent=extent)
    figure.colorbar(image, ax=right, label="Share held", shrink=0.6)
    right.set(xlabel="File, by its rank in the requests so far", ylabel="Station")
    for axis in (right.xaxis, right.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    load = number(model.metrics()["network_load"], 3)
    right.set_title(f"At {number(model.now)} s: network load so far {load}", fontsize="medium")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
