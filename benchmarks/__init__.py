"""Every time, memory figure and step count of the manual: `python -m benchmarks --help`."""
