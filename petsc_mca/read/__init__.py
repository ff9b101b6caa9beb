"""Users' files, in three stages: `formats`, `columns` and `values`."""
