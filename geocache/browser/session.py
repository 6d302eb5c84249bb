"""What one tab holds: its scenario, its model and its messages."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from geocache.browser import controls, edits, limits
from geocache.browser.advice import Advice, advice_on, cure
from geocache.browser.edits import Changes
from geocache.browser.live import LiveModel, Prepared
from geocache.browser.presets import OPENING, PRESETS, load_preset
from geocache.errors import InputError, shorten
from geocache.policies import registry
from geocache.policies.interface.policy import Policy
from geocache.scenario.scenario import Scenario

_MAP_KEYS = (
    *("stations.file", "stations.crs", "stations.layer", "stations.columns"),
    *("stations.skip_bad_rows", "users.columns", "users.skip_bad_rows"),
    *("area.file", "area.center", "area.radius", "area.backdrop", "users.density"),
)
_KEPT_KEYS: dict[tuple[str, str | None], tuple[str, ...]] = {
    ("stations.layout", "map"): _MAP_KEYS,
    ("users.mobility", "tracks"): (
        *("users.file", "users.crs", "users.gap", "users.top_speed", "users.training"),
        *("users.date_order", "users.time_scale", "users.columns", "users.skip_bad_rows"),
    ),
    ("policy.name", "given"): ("policy.file", "policy.numbered_from"),
    ("radio.model", None): ("stations.range",),
}
"""For a key's value, the keys that come back with it."""
_CRS = re.compile(r"(EPSG:)?\d{4,6}|local", re.IGNORECASE)


class Session:
    """A change either starts a new model, or sets `error` and leaves everything as it was."""

    def __init__(self, scenario: Scenario | None = None) -> None:
        self.preset = OPENING if scenario is None else ""
        self.error = self.notice = ""
        self.advice: list[Advice] = []
        self.upload: Path | None = None
        """Where the latest uploaded map is kept."""
        self._folder: TemporaryDirectory[str] | None = None
        self.rival = ""
        """The name of the policy that runs beside the scenario's."""
        self._kept: dict[tuple[str, str | None], Changes] = {}
        """The latest values of `_KEPT_KEYS`."""
        self._undo: Changes = {}
        """The changes that take back what was set for the policy's sake."""
        self._previous: LiveModel | None = None
        self.model: LiveModel
        scenario = load_preset(OPENING) if scenario is None else scenario
        with limits.time_limit("Preparing the scenario"):
            self._start(scenario.updated({"sweep": None}))

    @property
    def has_map(self) -> bool:
        return "map" in self.kept

    @property
    def kept(self) -> set[str]:
        """The choices that need a file, and whose file this session knows."""
        return {value for _, value in self._kept if value}

    def source(self) -> Prepared:
        return self.model.prepared

    def adopt(self, model: LiveModel) -> None:
        """The model it replaces may be in mid-step, so that one is released the next time."""
        current = getattr(self, "model", None)
        if model is not current:
            if self._previous is not None:
                self._previous.release()
            self._previous, self.model = current, model

    def change(self, key: str, text: str) -> None:
        """Set a key to what was typed or chosen for it."""
        with self._attempt():
            value = controls.read_value(self.source().policy, self.has_map, key, text, self.kept)
            if key == "policy.name":
                self._change_policy(value)
            else:
                back = next((keys for pair, keys in self._kept.items() if pair == (key, value)), {})
                back = back if back and self.scenario.get(key) != value else {}
                self._start(edits.changed(self.scenario, back | {key: value}))
                self._undo.pop(key, None)
            self.preset = ""

    def choose_rival(self, name: str) -> None:
        """Run this policy beside the scenario's, or none if the name is empty."""
        with self._attempt():
            self._start(self.scenario, name)

    def follow_advice(self) -> None:
        """If a cure is beyond the page's limits, the others are still applied."""
        advice, refusal = self.advice, ""
        for wanted in (advice, advice[1:]):
            if changes := cure(wanted):
                with self._attempt():
                    self._start(edits.changed(self.scenario, changes))
                    self._undo = {k: v for k, v in self._undo.items() if k not in changes}
                    self.preset, self.notice = "", f"Running with {edits.in_words(changes)}."
                    break
                refusal = refusal or self.error
        self.error = refusal

    def choose_preset(self, name: str) -> None:
        with self._attempt():
            if name not in PRESETS:
                raise InputError(f"There is no preset {shorten(name)}.")
            self._start(load_preset(name), rival="")
            self.preset, self._undo = name, {}

    def load_map(
        self,
        name: str,
        size: int,
        content: bytes,
        crs: str = "",
        layer: str = "",
        order: str = "",
        skip_bad_rows: bool = False,
    ) -> None:
        """Run on an uploaded map. The page sends only the size of one that is too large."""
        name = re.sub(r"[^\w.-]+", "_", name)[-50:].lstrip(".") or "map"
        folder = TemporaryDirectory(prefix="geocache-")
        with self._attempt():
            limits.check_upload(name, max(size, len(content)))
            if (crs := crs.strip()) and not _CRS.fullmatch(crs):
                raise InputError(
                    f'CRS {shorten(crs)}: write a code such as EPSG:32633, or "local".'
                )
            path = Path(folder.name, name)
            path.write_bytes(content)
            crs = f"EPSG:{crs}" if crs.isdigit() else crs
            keys: Changes = {
                "stations.layout": "map",
                "stations.file": path,
                "stations.crs": crs or None,
            }
            keys["stations.layer"] = layer.strip() or None
            keys["stations.columns"] = {"order": order} if order else None
            keys["stations.skip_bad_rows"] = skip_bad_rows or None
            self._start(edits.changed(self.scenario, dict.fromkeys(_MAP_KEYS) | keys))
            self.upload, self.preset = path, ""
            self.notice = f"Running on {name}: {len(self.model.stations):,} stations."
            self._folder, folder = folder, self._folder or TemporaryDirectory()
        self.error = self.error.replace(folder.name + os.sep, "")
        folder.cleanup()

    def without_folder(self, text: str) -> str:
        """A message that calls the uploaded map by its name alone."""
        return text.replace(self._folder.name + os.sep, "") if self._folder else text

    def close(self) -> None:
        for model in (self._previous, self.model):
            if model is not None:
                model.release()
        if self._folder is not None:
            self._folder.cleanup()

    def _change_policy(self, name: str) -> None:
        own = edits.changed(self.scenario, self._undo)
        scenario = edits.with_policy(own, name, self._kept.get(("policy.name", name)))
        self._start(scenario)
        self._undo = edits.differences(scenario, own)
        if needed := edits.differences(own, scenario):
            self.notice = f'Set for "{name}", until the policy changes: {edits.in_words(needed)}.'

    def _start(self, scenario: Scenario, rival: str | None = None) -> None:
        scenario = scenario.updated({"run.replications": 1})
        rival = self.rival if rival is None else rival
        earlier = self.source() if hasattr(self, "model") else None
        policy = edits.checked_study(scenario, earlier.policy if earlier else None)
        prepared = Prepared.of(policy, earlier)
        if rival:
            prepared = prepared.beside(self._rival_of(scenario, policy, rival))
        advice = advice_on(prepared)
        self.adopt(LiveModel(lambda: prepared))
        self.scenario, self.notice, self.advice, self.rival = scenario, "", advice, rival
        for (key, value), keys in _KEPT_KEYS.items():
            if scenario.get(key) == value:
                self._kept[key, value] = {
                    each: edits.given(scenario, each) for each in keys if scenario.gives(each)
                }

    def _rival_of(self, scenario: Scenario, policy: Policy, name: str) -> Policy:
        """As in `compare`, it takes the policy keys that it knows, and changes no other key."""
        try:
            plan = self._kept.get(("policy.name", name), {})
            chosen = registry.adapted(scenario, name).updated(plan)
            return edits.checked_study(chosen, policy)
        except InputError as error:
            raise InputError(f"{shorten(name)} cannot run beside this scenario: {error}") from None

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        self.error = ""
        try:
            with limits.time_limit("Preparing the scenario"):
                yield
        except InputError as error:
            self.error = self.without_folder(str(error))
        except Exception as error:  # a plugin's fault, say, must not take the page down
            logging.getLogger(__name__).exception("The change failed")
            self.error = f"The change failed with {shorten(error, 200)}. See the server's output."
