"""The hedging rule: positions that follow forward prices."""
