"""Own models on paths that they have not seen."""
