"""Generated models, for `expcc generate` and the benchmarks."""
