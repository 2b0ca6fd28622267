"""How times are shown."""

import math


def in_ms(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    if seconds == math.inf:
        return "∞"
    if seconds < 0.01:
        return f"{1000 * seconds:.2f}"
    return f"{1000 * seconds:.1f}" if seconds < 0.1 else f"{1000 * seconds:.0f}"
