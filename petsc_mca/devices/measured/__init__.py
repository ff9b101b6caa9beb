"""From sweeps as they were measured to the curves of a `Table`."""
