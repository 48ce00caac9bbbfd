"""What needs both passes and solvers: compiling around a solved point, and the solve algorithms."""
