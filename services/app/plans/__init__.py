"""`hedgetree plan` and `demo`."""
