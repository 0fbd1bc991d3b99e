"""Deals, from a trading system's file or as they are typed."""
