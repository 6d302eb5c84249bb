"""Approximations for replacement policies where cells overlap."""
