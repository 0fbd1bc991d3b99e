"""`hedgetree hedge`: the book."""
