"""`geocache analyze`."""

from geocache.cli import options


def analyze(
    scenario: options.ScenarioFile = None,
    assignments: options.Set = None,
    map_file: options.Map = None,
    crs: options.Crs = None,
    seed: options.Seed = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Print theory and the plan, with no simulation."""
    study = options.scenario_from(scenario, assignments, map_file, crs, seed)

    from geocache.cli import output
    from geocache.experiments import analysis

    output.check_out(out)
    output.deliver(analysis.analyze(study), as_json, out, output.print_result)
