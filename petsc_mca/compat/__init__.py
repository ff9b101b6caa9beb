"""Other tools' interfaces, on our solver."""
