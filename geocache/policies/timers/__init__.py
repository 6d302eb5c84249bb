"""Caches that keep a file, or a share of it, for a planned time."""
