"""The page: Mesa's SolaraViz, which plays the model, with a map, readouts and a form."""

# mypy: allow-untyped-decorators

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import solara
import solara.lab

from geocache.browser import advice, controls, edits, exports, layers, limits, readouts, scene
from geocache.browser.live import LiveModel
from geocache.browser.presets import PRESETS
from geocache.browser.session import Session
from geocache.scenario.scenario import Scenario

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*found despite early return")  # Solara, about Mesa 3.3
    from mesa.visualization import SolaraViz
    from mesa.visualization.utils import force_update, update_counter

_STYLE = Path(__file__).with_name("page.css").read_text("utf-8")
_SECONDS_BETWEEN_FRAMES = 0.4
Event = Callable[..., None]


class Tab(NamedTuple):
    """What the panels share, besides the model that SolaraViz hands them."""

    session: Session
    layer: Any
    file: Any
    station: Any


_TAB = solara.create_context(None)


@solara.component_vue("map.vue", vuetify=False)
def MapView(backdrop: Any, frame: Any, layer: Any, choice: Any, event_choose: Event) -> None: ...


@solara.component_vue("readouts.vue", vuetify=False)
def ReadoutsView(report: Any, event_choose: Event) -> None: ...


@solara.component_vue("form.vue", vuetify=False)
def FormView(
    form: Any, event_change: Event, event_preset: Event, event_upload: Event, event_cure: Event
) -> None: ...


@solara.component_vue("toolbar.vue", vuetify=False)
def ToolbarView(
    hurrying: bool, files: list[str], answer: Any, event_hurry: Event, event_download: Event
) -> None: ...


@solara.component
def App(scenario: Scenario | None = None, in_notebook: bool = False) -> None:
    """Each time it is shown, it has a model of its own."""
    with solara.Div(classes=["gc-app", "gc-notebook"] if in_notebook else ["gc-app"]):
        solara.Style(_STYLE)
        solara.AppLayout(children=[Page(scenario)])


@solara.component
def Page(scenario: Scenario | None) -> None:
    session = solara.use_memo(lambda: Session(scenario), [])
    solara.use_effect(lambda: session.close, [])
    model = solara.use_reactive(solara.use_memo(lambda: session.model, []))
    solara.use_effect(lambda: session.adopt(model.value), [model.value])  # after Mesa's Reset
    choices = solara.use_reactive("coverage"), solara.use_reactive(0), solara.use_reactive(None)
    _TAB.provide(solara.use_memo(lambda: Tab(session, *choices), []))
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
                "groups": controls.form_of(session.source().policy, session.has_map),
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
    name, file = tab.layer.value, min(tab.file.value, model.world.most_files - 1)
    with model.lock:
        moment = model.steps_taken if layers.changes_with_time(model, name) else 0
        backdrop = solara.use_memo(lambda: scene.backdrop(model), [model])
        layer = solara.use_memo(
            lambda: layers.layer(model, name, file), [model, name, file, moment]
        )
        frame = scene.frame(model)
    choice = {"layers": layers.LAYERS, "layer": name, "file": file, "station": _station(tab, model)}
    MapView(backdrop=backdrop, frame=frame, layer=layer, choice=choice, event_choose=_chooser(tab))


@solara.component
def ReadoutsPanel(model: LiveModel) -> None:
    update_counter.get()
    tab = solara.use_context(_TAB)
    with model.lock:
        report = readouts.summary(model) | {
            "warnings": list(map(tab.session.without_folder, readouts.warnings_of(model))),
            "charts": readouts.charts(model),
            "station": readouts.station_card(model, _station(tab, model)),
        }
    ReadoutsView(report=report, event_choose=_chooser(tab))


def _station(tab: Tab, model: LiveModel) -> int | None:
    index = tab.station.value
    return index if index is not None and index < len(model.stations) else None


def _chooser(tab: Tab) -> Event:
    """Takes any of a layer, a file and a station. Anything but a number means the macro."""

    def choose(choice: dict[str, Any]) -> None:
        numbers = {key: n for key, n in choice.items() if isinstance(n, int) and n >= 0}
        if "file" in numbers:
            tab.file.set(numbers["file"])
        if "station" in choice:
            tab.station.set(numbers.get("station"))
        if choice.get("layer") in layers.LAYERS:
            tab.layer.set(choice["layer"])

    return choose
