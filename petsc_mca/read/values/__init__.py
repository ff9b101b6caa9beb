"""From columns to an array, a list of cells or a sweep."""
