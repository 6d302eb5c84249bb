"""Caches that store on a miss. Each file here is an eviction rule, with its presets."""
