"""The data structures of the eviction rules, in flat arrays for all stations."""
