"""Why a simulated delay may mislead."""

from geocache.experiments.replication import Replication
from geocache.network.study import Study

_RELAXATIONS = 50


def link_doubts(study: Study, done: list[Replication]) -> list[str]:
    return _near_saturation(study, done)


def _near_saturation(study: Study, done: list[Replication]) -> list[str]:
    """A queue forgets its past in about (1 + cv^2) / (1 - load)^2 service times."""
    links, notes = study.scenario.links, []
    overloaded = any(each.overloaded for each in done)
    for link in done[0].links if study.setting.trace is None and not overloaded else []:
        rate = links.macro_rate if link.is_macro else study.setting.small_rates.min()
        needed = _RELAXATIONS * (1 + links.service_cv**2) / (1 - link.load) ** 2 / (rate or 1)
        adaptive = link.is_macro and "adaptive link" in study.policy.supports
        if link.load > 0.8 and not adaptive and needed > study.scenario.run.duration:
            notes.append(
                f"At a load of {link.load:.3f}, {link.link} changes too slowly for this run to "
                f"measure its delay well. Set run.duration to {needed:.2g} or more."
            )
    return notes
