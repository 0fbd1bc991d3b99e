"""From a table's time columns to instants."""
