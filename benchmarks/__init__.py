"""Measures the relay against its targets and its peers. See docs/benchmarks.md."""
