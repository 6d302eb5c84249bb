"""A user's own page, made of Mesa's stock parts. Solara renders it here, without a browser."""

import importlib.util
import re

import pytest
from support import ROOT, scenario
from test_copies import WALKING, Wanderer

import geocache

pytestmark = pytest.mark.filterwarnings("ignore:.*found despite early return")


class Page:
    def __init__(self, element):
        import solara

        _, self.context = solara.render(solara.AppLayout(children=[element]), handle_error=False)

    def find(self, kind, **keys):
        import ipyvuetify

        return self.context.find(getattr(ipyvuetify, kind), **keys).widget

    def press(self, *labels):
        for label in labels:
            self.find("Btn", children=[label]).click()


@pytest.fixture
def stepped(unavailable, monkeypatch):
    """The model of each step that is taken."""
    if not importlib.util.find_spec("solara"):
        unavailable("the viz extra is not installed")
    models, step = [], geocache.CachingModel.step
    monkeypatch.setattr(geocache.CachingModel, "step", lambda it: models.append(it) or step(it))
    return models


def test_the_page_in_the_docs_steps_and_resets(stepped):
    names = {}
    exec(re.search(r"```py\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)[1], names)
    page = Page(names["page"])
    page.press("Step")
    page.find("Slider", label="Range (m)").v_model = 30
    page.press("Reset", "Step")
    page.context.close()
    first, second = stepped
    expected = geocache.CachingModel(scenario(names["scenario"], stations__range=30))
    expected.step()
    assert first is names["model"]
    assert second.metrics() == expected.metrics() != first.metrics()


def test_reset_keeps_every_argument_that_the_page_does_not_set(stepped):
    from mesa.visualization import SolaraViz

    model = geocache.CachingModel(
        WALKING, replication=2, user_class=Wanderer, rng=7, **{"stations.range": 35}
    )
    page = Page(SolaraViz(model))
    page.press("Step", "Reset", "Reset", "Step")
    page.context.close()
    assert stepped[1] is not model
    assert stepped[1].scenario == model.scenario
    assert stepped[1].metrics() == model.metrics()


def test_reset_takes_a_typed_seed_and_lets_a_subclass_leave_a_key_out(stepped):
    from mesa.visualization import SolaraViz

    class Own(geocache.CachingModel):
        def __init__(self, scenario=None, wide=True, rng=None):
            super().__init__(scenario, rng=rng, **{"stations.range": 50} if wide else {})

    page = Page(SolaraViz(Own(WALKING), model_params={"wide": False, "rng": "7"}))
    page.press("Reset", "Step")
    page.context.close()
    assert stepped[0].scenario == geocache.CachingModel(WALKING, rng=7).scenario
