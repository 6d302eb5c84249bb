"""The public interface as plain data. Run as a script at a release, it prints what to pin."""

import dataclasses
import inspect
import json

import typer

import geocache
from geocache.cli.main import app

DOCUMENTED = {
    "CachingModel": ("metrics", "release", "step"),
    "RequestPolicy": ("serve", "setup"),
}
"""Classes with more members than the manual promises."""


def parameters(function):
    """Each parameter's place, if it can be given by place, and its default."""
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL) and each.name[0] != "_":
            plain = isinstance(each.default, int | float | str | None)
            default = "required" if each.default is each.empty else plain and repr(each.default)
            found[each.name] = [place if each.kind != each.KEYWORD_ONLY else None, default]
    return found


def members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("geocache")]
    names = {member for base in own for member in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    names = DOCUMENTED.get(name, names)
    return {member: True for member in sorted(names) if not member.startswith(("_", "model_"))}


def commands(command):
    flags = {flag: repr(each.default) for each in command.params for flag in each.opts}
    return flags | {name: commands(sub) for name, sub in getattr(command, "commands", {}).items()}


def keys(table):
    return {
        name: keys(type(field.default))
        if hasattr(field.default, "model_dump")
        else repr(field.default)
        for name, field in table.model_fields.items()
    }


def surface():
    things = {name: getattr(geocache, name) for name in geocache.__all__}
    return {
        "functions": {n: parameters(f) for n, f in things.items() if inspect.isfunction(f)},
        "classes": {n: members(n, c) for n, c in things.items() if inspect.isclass(c)},
        "model": {name: place for name, (place, _) in parameters(geocache.CachingModel).items()},
        "commands": commands(typer.main.get_command(app)),
        "keys": keys(geocache.Scenario),
        "policies": {
            each.name: {key: repr(default) for key, default in each.options.items()}
            for each in geocache.list_policies()
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1, sort_keys=True))
