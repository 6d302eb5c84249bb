"""Caching at cellular base stations: simulation beside theory.

The names in __init__.pyi are the public interface. Submodules may change from one release to the
next. Each name is imported on first use, so that `import geocache` is quick.
"""

import importlib.util

import lazy_loader

__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")
if not all(map(importlib.util.find_spec, ("gymnasium", "pettingzoo"))):  # `import *` must work
    __all__ = sorted(set(__all__) - {"CachingEnv", "StationsEnv", "register_agent"})


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
