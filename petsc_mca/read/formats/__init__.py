"""From a file's bytes to a table of cells, or to the arrays that it stores."""
