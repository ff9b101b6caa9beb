"""An exact solver that merges ever larger blocks of cells: nested dissection."""
