"""Policies that learn what to store from the requests alone."""
