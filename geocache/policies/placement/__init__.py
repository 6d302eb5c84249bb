"""Caches that are filled by a plan."""
