"""`hedgetree report`: from the store to the values that a page shows."""
