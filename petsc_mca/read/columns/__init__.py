"""From a table to its block of data, as columns with names and units."""
