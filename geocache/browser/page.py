"""The page: Mesa's SolaraViz, which plays the model, with a map, readouts and a form."""

# mypy: allow-untyped-decorators

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import ipyvue  # type: ignore[import-untyped]
import solara
import solara.lab
import traitlets

from geocache.browser import advice, controls, edits, exports, layers, limits, readouts, scene
from geocache.browser.following import Follower
from geocache.browser.live import LiveModel
from geocache.browser.presets import PRESETS
from geocache.browser.session import Session
from geocache.browser.tiles import Tiles
from geocache.scenario.scenario import Scenario

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*found despite early return")  # Solara, about Mesa 3.3
    from mesa.visualization import SolaraViz
    from mesa.visualization.utils import force_update, update_counter

_STYLE = Path(__file__).parent.joinpath("templates/page.css").read_text("utf-8")
_SECONDS_BETWEEN_FRAMES = 0.4
Event = Callable[..., None]


class Tab(NamedTuple):
    """What the panels share, besides the model that SolaraViz hands them."""

    session: Session
    tiles: Tiles | None
    layer: Any
    file: Any
    station: Any
    side: Any
    """Of two policies, the one whose station is shown."""


_TAB = solara.create_context(None)


def _map_template() -> str:
    """A template can import nothing, so the map's scripts go in front of its own."""
    folder = Path(__file__).with_name("map")
    scripts = "".join(path.read_text("utf-8") for path in sorted(folder.glob("*.js")))
    return (folder / "map.vue").read_text("utf-8").replace("<script>", f"<script>\n{scripts}")


class MapView(ipyvue.VueTemplate):
    """`frames` and `layers` have an entry for each policy."""

    template = traitlets.Unicode(_map_template()).tag(sync=True)
    backdrop, tiles, frames, layers, download, choice = (
        traitlets.Any().tag(sync=True) for _ in range(6)
    )
    chooser = traitlets.Callable()

    def vue_choose(self, choice: dict[str, Any]) -> None:
        self.chooser(choice)


@solara.component_vue("templates/readouts.vue", vuetify=False)
def ReadoutsView(report: Any, event_choose: Event) -> None: ...


@solara.component_vue("templates/form.vue", vuetify=False)
def FormView(
    form: Any,
    event_change: Event,
    event_preset: Event,
    event_rival: Event,
    event_upload: Event,
    event_cure: Event,
) -> None: ...


@solara.component_vue("templates/toolbar.vue", vuetify=False)
def ToolbarView(
    hurrying: bool, files: list[str], answer: Any, event_hurry: Event, event_download: Event
) -> None: ...


@solara.component
def App(
    scenario: Scenario | None = None, in_notebook: bool = False, tiles: Tiles | None = None
) -> None:
    """Each time it is shown, it has a model of its own."""
    with solara.Div(classes=["gc-app", "gc-notebook"] if in_notebook else ["gc-app"]):
        solara.Style(_STYLE)
        solara.AppLayout(children=[Page(scenario, tiles)])


@solara.component
def Page(scenario: Scenario | None, tiles: Tiles | None) -> None:
    session = solara.use_memo(lambda: Session(scenario), [])
    solara.use_effect(lambda: session.close, [])
    model = solara.use_reactive(solara.use_memo(lambda: session.model, []))
    solara.use_effect(lambda: session.adopt(model.value), [model.value])  # after Mesa's Reset
    choices = solara.use_reactive("coverage"), solara.use_reactive(0), solara.use_reactive(None)
    side = solara.use_reactive(0)
    _TAB.provide(solara.use_memo(lambda: Tab(session, tiles, *choices, side), []))
    revision, renewing = solara.use_reactive(0), solara.use_reactive(False)
    solara.use_effect(lambda: renewing.set(False), [renewing.value])

    def apply(action: Event, *arguments: Any) -> None:
        before = session.model
        action(*arguments)
        model.set(session.model)
        if session.model is not before and not before.running:
            renewing.set(True)  # Mesa's buttons stay off after a finished run, until they are new
        revision.value += 1

    def upload(file: dict[str, Any], buffers: Any = (b"",)) -> None:
        name, size, crs = str(file["name"]), int(file["size"]), str(file["crs"])
        layer, order = (str(file.get(key, "")) for key in ("layer", "order"))
        skip = bool(file.get("skip"))
        apply(session.load_map, name, size, bytes(buffers[0]), crs, layer, order, skip)

    with solara.Div():
        if not renewing.value:
            SolaraViz(
                model,
                components=[MapPanel, ReadoutsPanel],
                model_params={"source": session.source},
                name="geocache",
            )
    with solara.AppBar():
        Toolbar(session, model.value).key("toolbar")
    with solara.Sidebar():
        FormView(
            form={
                "revision": revision.value,
                "groups": controls.form_of(session.source().policy, session.has_map, session.kept),
                "rival": session.rival,
                "presets": {name: preset.title for name, preset in PRESETS.items()},
                "preset": session.preset,
                "error": session.error,
                "notice": session.notice,
                "advice": [each.text for each in session.advice],
                "cure": edits.in_words(advice.cure(session.advice)),
                "upload_limit": limits.MOST_UPLOAD_BYTES,
            },
            event_change=lambda edit: apply(session.change, str(edit["key"]), str(edit["text"])),
            event_preset=lambda name: apply(session.choose_preset, str(name)),
            event_rival=lambda name: apply(session.choose_rival, str(name)),
            event_upload=upload,
            event_cure=lambda _: apply(session.follow_advice),
        ).key("form")


@solara.component
def Toolbar(session: Session, model: LiveModel) -> None:
    hurried, answer = solara.use_reactive(None), solara.use_reactive({"number": 0})

    def hurry() -> None:
        while hurried.value is model and model.running and session.model is model:
            model.hurry(_SECONDS_BETWEEN_FRAMES)
            force_update()
        if hurried.value is model:
            hurried.set(None)

    def download(name: str) -> None:
        text = exports.FILES[name](session)
        answer.set({"number": answer.value["number"] + 1, "name": name, "text": text})

    solara.lab.use_task(hurry, dependencies=[hurried.value], prefer_threaded=True)
    ToolbarView(
        hurrying=hurried.value is model,
        files=list(exports.FILES),
        answer=answer.value,
        event_hurry=lambda wanted: hurried.set(model if wanted else None),
        event_download=download,
    )


@solara.component
def MapPanel(model: LiveModel) -> None:
    update_counter.get()
    tab = solara.use_context(_TAB)
    offered, file = layers.layers_of(model), min(tab.file.value, model.world.most_files - 1)
    name = tab.layer.value if tab.layer.value in offered else next(iter(offered))
    with model.lock:
        changing = any(layers.changes_with_time(side, name) for side in model.sides)
        backdrop = solara.use_memo(lambda: scene.backdrop(model), [model])
        tiles = solara.use_memo(lambda: tab.tiles and tab.tiles.over(model.world.layout), [model])
        drawn = solara.use_memo(
            lambda: [layers.layer(side, name, file) for side in model.sides],
            [model, name, file, model.steps_taken * changing],
        )
        download = solara.use_memo(lambda: Follower(model), [model]).shown()
        frames = [scene.frame(side) for side in model.sides]
    MapView.element(
        backdrop=backdrop,
        tiles=tiles,
        frames=frames,
        layers=drawn,
        download=download,
        choice={"layers": offered, "layer": name, "file": file, "station": _station(tab, model)},
        chooser=_chooser(tab),
    )


@solara.component
def ReadoutsPanel(model: LiveModel) -> None:
    update_counter.get()
    tab = solara.use_context(_TAB)
    with model.lock:
        side = model.sides[min(tab.side.value, len(model.sides) - 1)]
        advised = [each.text for each in tab.session.advice]  # the form shows those
        notes = [note for note in readouts.warnings_of(model) if note not in advised]
        report = readouts.summary(model) | {
            "warnings": list(map(tab.session.without_folder, notes)),
            "charts": readouts.charts(model),
            "station": readouts.station_card(side, _station(tab, model)),
            "side": model.sides.index(side),
        }
    ReadoutsView(report=report, event_choose=_chooser(tab))


def _station(tab: Tab, model: LiveModel) -> int | None:
    index = tab.station.value
    return index if index is not None and index < len(model.stations) else None


def _chooser(tab: Tab) -> Event:
    """Takes any of a layer, a file, a side and a station. No number means the macro station."""

    def choose(choice: dict[str, Any]) -> None:
        numbers = {key: n for key, n in choice.items() if isinstance(n, int) and n >= 0}
        if "file" in numbers:
            tab.file.set(numbers["file"])
        if "side" in numbers:
            tab.side.set(numbers["side"])
        if "station" in choice:
            tab.station.set(numbers.get("station"))
        if choice.get("layer") in layers.LAYERS:
            tab.layer.set(choice["layer"])

    return choose
