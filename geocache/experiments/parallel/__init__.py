"""Doing the independent parts of a study on several cores."""
