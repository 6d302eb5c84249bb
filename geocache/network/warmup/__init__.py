"""Reaching the steady state before measurement begins."""
