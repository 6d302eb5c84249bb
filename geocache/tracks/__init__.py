"""Recorded movement: reading it, and the requests of the users who follow it."""
