"""What a cache holds, as a station shows it."""

from typing import Any, NoReturn


class Contents(dict[int, float]):
    """The share that a cache held of each file. Unlike a mapping proxy, it can be copied."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the shares: Mesa 3.5 deep-copies what it collects, and must not reach the model."""
        return Contents, (dict(self),)

    def _refuse(self, *arguments: Any, **keys: Any) -> NoReturn:
        raise TypeError("A station's cache is read-only. dict(cache) gives a copy to change.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse
