"""What a worker was told when it was started: how long to wait, and how to leave."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    patience: float = 120.0
    """Seconds for which it tries to reach a master over TCP, and keeps pieces that no master claims."""
    stays: bool = False
    """When its master closes, it waits for the next."""
    grace: float = 0.0
    """Seconds for which it may work on after SIGTERM."""
    report: Callable[[str], None] = lambda news: None
    """Tells whoever started it how things are going."""


USUAL_TERMS = Terms()
