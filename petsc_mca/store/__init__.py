"""What we write and read back: saved runs, checkpoints and exports."""
