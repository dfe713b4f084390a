"""Newton's method, the gradient flow and their linear solvers."""
