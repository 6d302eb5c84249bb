"""The page of a sweep."""

import tomli_w

from geocache.reports.page import Page, Picture, Section, Table, repetition
from geocache.sweeps.running import Precision
from geocache.sweeps.tables import StoredResults

MOST_ROWS = 2000


def sweep_page(
    stored: StoredResults, summary: Table, plots: dict[str, bytes], target: Precision | None
) -> Page:
    manifest, failures = stored.manifest, stored.failures.head(MOST_ROWS).astype(str)
    sections = []
    if len(failures):
        table = Table(list(failures), failures.to_numpy().tolist(), range(failures.shape[1]))
        sections.append(Section(f"Failed runs: {len(stored.failures):,}", table=table))
    legend = "Points are simulated means with 95% intervals; lines are theory."
    files = "summary.csv has every point and metric; results.csv has every run."
    facts = {"Versions": ", ".join(map(" ".join, manifest["versions"].items()))}
    if inputs := manifest["inputs"]:
        facts["Inputs"] = "; ".join(f"{path} ({digest})" for path, digest in inputs.items())
    command = "geocache sweep scenario.toml --out again"
    if target is not None:
        command += f" --precision={target.margin} --metric={target.metric}"
        command += f" --max-replications={target.most}"
    sections += [
        Section("", pictures=[Picture(*plot) for plot in plots.items()], notes=[legend]),
        Section("Summary", table=summary, notes=[files]),
        repetition(command, tomli_w.dumps(manifest["scenario"]), facts),
    ]
    title = f"Sweep over {', '.join(stored.swept)}" if stored.swept else "Sweep"
    subject = f"{len(stored.summary):,} points, {len(stored.results):,} runs"
    return Page(title, subject, [], stored.warnings, sections)
