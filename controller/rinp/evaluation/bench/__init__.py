"""Benchmarks. Each suite is a module with `run(quick) -> Iterator[Measure]`, and measures its baselines in that run."""
