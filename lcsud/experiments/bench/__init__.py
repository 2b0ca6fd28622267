"""Benchmarks. Every figure is a ratio of measurements made in the same run."""
