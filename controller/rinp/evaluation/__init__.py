"""The simulator, the paper's experiments and the benchmarks."""
