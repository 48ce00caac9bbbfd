"""The true continuous model on a conic solver. The compile and the solve both use it."""
