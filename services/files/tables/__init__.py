"""From any container to a table of cells, and from cells to numbers and dates."""
