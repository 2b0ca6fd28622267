"""Everything that runs experiments on the API: generated jobs, chaos, the paper's results, benchmarks."""
