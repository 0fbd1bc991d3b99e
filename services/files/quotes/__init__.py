"""Futures quotes."""
