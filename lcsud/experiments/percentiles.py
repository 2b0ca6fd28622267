"""Percentiles of timings, and how tables show them."""

from collections.abc import Mapping, Sequence

import numpy as np

from lcsud.watching.units import in_ms

PERCENTILES = {"p50": 50, "p95": 95, "p99": 99, "max": 100}

_LEAST_SAMPLES = {"p95": 100, "p99": 500}  # so that five lie beyond each

UNSUPPORTED = "A dash: too few rounds for that percentile. p95 takes {p95}, and p99 {p99}.".format(
    **_LEAST_SAMPLES
)


def summarise(seconds: Sequence[float]) -> dict[str, float | None]:
    """Each percentile is a time that was really measured, not one interpolated between two."""
    if not len(seconds):
        return dict.fromkeys(PERCENTILES)
    values = np.percentile(seconds, list(PERCENTILES.values()), method="inverted_cdf")
    return dict(zip(PERCENTILES, values.tolist(), strict=True))


def percentile_cells(latency: Mapping[str, float | None], samples: int) -> list[str]:
    """In milliseconds, with a dash for each that the samples cannot support."""
    return [in_ms(latency[name] if samples >= _LEAST_SAMPLES.get(name, 1) else None) for name in PERCENTILES]
