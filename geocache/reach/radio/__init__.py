"""Reach by signal and interference."""
