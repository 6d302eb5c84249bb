"""The one error for bad input, the one warning, and help in wording them."""

import difflib
import warnings
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """A scenario, file or argument that cannot be used. The message names the cause and cure."""


class GeocacheWarning(UserWarning):
    """The study ran, but something about it deserves a look."""


def warn(notes: Iterable[str]) -> None:
    """Pass notes on to whoever called the caller."""
    for note in notes:
        warnings.warn(note, GeocacheWarning, stacklevel=3)


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is most likely a slip for."""
    matches = difflib.get_close_matches(word.lower(), list(choices), n=1)
    return matches[0] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice and lists them all."""
    names = list(choices)
    match = nearest(word, names)
    guess = f"Did you mean {match}? " if match else ""
    return f"{guess}Choose from: {', '.join(names)}."


def some(items: Sequence[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def shorten(value: object, most: int = 60) -> str:
    """A user's value, quoted and cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= most else f"{text[: most - 3]}..."
