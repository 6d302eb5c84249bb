"""Source files: geocache's, and the user's own modules that a policy imports."""

import ast
import contextlib
import hashlib
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
_NO_PART_IN_A_RUN = ("browser", "cli", "papers", "reports", "viz")
_INSTALLED = {"site-packages", "dist-packages"}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def file_digest(path: Path) -> str:
    """The same with any system's line ends."""
    return digest(path.read_bytes().splitlines())


def geocache_digest() -> str:
    """Of the code as it is on disk now. An edit to a clone does not change the version."""
    files = sorted(path.relative_to(_PACKAGE).parts for path in _PACKAGE.rglob("[!.]*.py"))
    used = (parts for parts in files if parts[0] not in _NO_PART_IN_A_RUN)
    return digest(*(file_digest(_PACKAGE.joinpath(*parts)) for parts in used))


def locate(module: str) -> Path | None:
    """A module's source file, found without importing it."""
    top, *rest = module.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    places = [Path(spec.origin or "")]
    if rest:
        stems = [Path(folder, *rest) for folder in spec.submodule_search_locations or ()]
        places = [p for stem in stems for p in (stem / "__init__.py", stem.with_suffix(".py"))]
    return next((path for path in places if path.suffix == ".py" and path.is_file()), None)


def own_modules(names: Iterable[str], homes: set[str]) -> dict[str, Path]:
    """These modules and all that they import, apart from Python's, geocache's and libraries'.

    An installed package counts as a library unless it is in `homes`, which hold the policy.
    """
    found: dict[str, Path] = {}
    seen, waiting = {"", "__main__"}, list(names)
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        if name in seen or top == "geocache":
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        if (path := locate(name)) and (top in homes or not _is_library(top, path)):
            found[name] = path
            waiting += _imports(name, path)
    return dict(sorted(found.items()))


def meaning_of(path: Path, policy: str) -> str:
    """A digest that ignores layout, comments, docstrings, and other policies in the file."""
    tree = _parsed(path)
    used = {policy} | {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    tree.body = [
        node
        for node in tree.body
        if not (policy and isinstance(node, ast.ClassDef) and node.name not in used)
        or not any("register_policy" in ast.unparse(each) for each in node.decorator_list)
    ]
    for node in ast.walk(tree):
        documented = ast.Module | ast.ClassDef | ast.FunctionDef
        if isinstance(node, documented) and ast.get_docstring(node) is not None:
            del node.body[0]
    return digest(ast.dump(tree))


def _is_library(top: str, path: Path) -> bool:
    standard = top in sys.stdlib_module_names and path.is_relative_to(sysconfig.get_path("stdlib"))
    return standard or not _INSTALLED.isdisjoint(path.parts)


def _imports(name: str, path: Path) -> list[str]:
    """Whatever the file's import statements could name, inside functions too."""
    package, names = name if path.stem == "__init__" else name.rpartition(".")[0], []
    for node in ast.walk(_parsed(path)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{base}.{alias.name}" for alias in node.names]
    return names


def _parsed(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # whoever imports it reports that
        return ast.Module([], [])
