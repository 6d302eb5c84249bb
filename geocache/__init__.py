"""Caching at cellular base stations: simulation beside theory.

The names here are the public interface. Submodules may change from one release to the next.
Each name is imported on first use, so that `import geocache` is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from geocache.version import __version__ as __version__

if TYPE_CHECKING:
    from geocache.browser.notebook import view as view
    from geocache.errors import GeocacheWarning as GeocacheWarning
    from geocache.errors import InputError as InputError
    from geocache.experiments.analysis import analyze as analyze
    from geocache.experiments.comparison import Comparison as Comparison
    from geocache.experiments.comparison import compare as compare
    from geocache.experiments.estimates import Estimate as Estimate
    from geocache.experiments.results import Analysis as Analysis
    from geocache.experiments.results import Result as Result
    from geocache.experiments.simulation import run as run
    from geocache.experiments.sizing import Sizing as Sizing
    from geocache.experiments.sizing import size as size
    from geocache.maps.tools.extract import MapExtract as MapExtract
    from geocache.maps.tools.extract import extract_map as extract_map
    from geocache.maps.tools.fetch import MapFetch as MapFetch
    from geocache.maps.tools.fetch import fetch_map as fetch_map
    from geocache.maps.tools.info import MapInfo as MapInfo
    from geocache.maps.tools.info import map_info as map_info
    from geocache.network.agents import MacroStation as MacroStation
    from geocache.network.agents import MobileUser as MobileUser
    from geocache.network.agents import SmallStation as SmallStation
    from geocache.network.model import CachingModel as CachingModel
    from geocache.papers.reproduction import reproduce as reproduce
    from geocache.papers.results import Redrawn as Redrawn
    from geocache.papers.results import Reproduction as Reproduction
    from geocache.policies.interface.policy import PolicyOptions as PolicyOptions
    from geocache.policies.interface.request_policy import Request as Request
    from geocache.policies.interface.request_policy import RequestPolicy as RequestPolicy
    from geocache.policies.registry import list_policies as list_policies
    from geocache.policies.registry import register_policy as register_policy
    from geocache.reports.pictures.overview import plot as plot
    from geocache.reports.saving import save as save
    from geocache.scenario.files import load_scenario as load_scenario
    from geocache.scenario.files import starter_scenario as starter_scenario
    from geocache.scenario.scenario import Scenario as Scenario
    from geocache.sweeps.sweep import sweep as sweep
    from geocache.sweeps.tables import StoredResults as StoredResults
    from geocache.sweeps.tables import load_results as load_results

_HOMES = {
    "browser.notebook": ("view",),
    "errors": ("GeocacheWarning", "InputError"),
    "experiments.analysis": ("analyze",),
    "experiments.estimates": ("Estimate",),
    "maps.tools.info": ("MapInfo", "map_info"),
    "maps.tools.extract": ("MapExtract", "extract_map"),
    "maps.tools.fetch": ("MapFetch", "fetch_map"),
    "experiments.comparison": ("Comparison", "compare"),
    "sweeps.tables": ("StoredResults", "load_results"),
    "sweeps.sweep": ("sweep",),
    "experiments.results": ("Analysis", "Result"),
    "experiments.simulation": ("run",),
    "experiments.sizing": ("Sizing", "size"),
    "network.agents": ("MacroStation", "MobileUser", "SmallStation"),
    "network.model": ("CachingModel",),
    "papers.reproduction": ("reproduce",),
    "papers.results": ("Redrawn", "Reproduction"),
    "policies.interface.policy": ("PolicyOptions",),
    "policies.interface.request_policy": ("Request", "RequestPolicy"),
    "policies.registry": ("list_policies", "register_policy"),
    "reports.saving": ("save",),
    "scenario.files": ("load_scenario", "starter_scenario"),
    "scenario.scenario": ("Scenario",),
    "reports.pictures.overview": ("plot",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'geocache' has no attribute {name!r}")
    return getattr(importlib.import_module(f"geocache.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
