"""Sampling, forward curves, reduction and trees."""
