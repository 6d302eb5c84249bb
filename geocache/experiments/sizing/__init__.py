"""The least storage that meets a planner's targets."""

from geocache.experiments.sizing.answer import Sizing, size

__all__ = ["Sizing", "size"]
