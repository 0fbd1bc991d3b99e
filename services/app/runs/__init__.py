"""`hedgetree run`: solving, evaluating and examining plans."""
