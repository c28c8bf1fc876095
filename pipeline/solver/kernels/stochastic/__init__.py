"""Compiled runs with whole people and chance. Only `layout` can be imported without Numba."""
