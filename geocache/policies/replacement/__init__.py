"""Caches that store on a miss and evict by a rule."""
