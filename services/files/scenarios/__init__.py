"""Scenario sets and trees."""
