"""Linear solvers for many sources at once, and a block eigensolver."""
