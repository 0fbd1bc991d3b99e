"""Ways to hedge, and how they compare."""
