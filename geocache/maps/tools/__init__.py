"""Inspecting, cutting and fetching maps."""
