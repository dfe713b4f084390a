"""What is computed from solutions: jumps, existence, conditioning, convergence and timings."""
