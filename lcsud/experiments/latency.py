"""Summaries of timings."""

from collections.abc import Sequence

import numpy as np

PERCENTILES = {"p50": 50, "p95": 95, "p99": 99, "max": 100}


def summarise(seconds: Sequence[float]) -> dict[str, float | None]:
    """Each percentile is a time that was really measured, not one interpolated between two."""
    if not len(seconds):
        return dict.fromkeys(PERCENTILES)
    values = np.percentile(seconds, list(PERCENTILES.values()), method="inverted_cdf")
    return dict(zip(PERCENTILES, values.tolist(), strict=True))


def in_ms(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    if seconds < 0.01:
        return f"{1000 * seconds:.2f}"
    return f"{1000 * seconds:.1f}" if seconds < 0.1 else f"{1000 * seconds:.0f}"
