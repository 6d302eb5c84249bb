"""Caches that let one coded broadcast serve several stations."""
