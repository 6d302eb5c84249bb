"""Caching at cellular base stations: simulation beside theory.

The names in __init__.pyi are the public interface. Submodules may change from one release to the
next. Each name is imported on first use, so that `import geocache` is quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")
