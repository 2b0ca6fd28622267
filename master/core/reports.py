"""What the master tells its user about rounds and faults."""

from dataclasses import dataclass, field

PARTS = ("download", "computing", "upload", "decoding", "check", "waiting", "copying")
"""Of a round's time."""


@dataclass(frozen=True, slots=True)
class GroupReport:
    workers: tuple[int, ...]
    """Early workers first, then spare ones, then any that were recruited."""
    decoded_from: tuple[int, ...]
    """The workers whose results were used."""


@dataclass(frozen=True, slots=True)
class Arrival:
    worker: int
    groups: tuple[int, ...]
    """Indices into the report's groups."""
    at: float
    """Seconds into the round at which the master had these results."""
    seconds: float
    """That the worker spent computing them."""


@dataclass(frozen=True, slots=True)
class RoundReport:
    seconds: float
    groups: tuple[GroupReport, ...]
    """Those that had anything to compute."""
    download: dict[int, int]
    upload: dict[int, int]
    """Elements that each worker sent before the round ended."""
    moved: int
    """Elements of coded A that had to be sent for this round."""
    error_bound: float
    """On any entry's error, relative to ‖row of A‖·‖column of B‖; 0 for an exact product."""
    tolerance: float
    """The largest error in one entry that a faulty worker could have got past the check, likewise."""
    rejected: tuple[int, ...]
    """Workers caught sending wrong numbers."""
    rescued: tuple[int, ...]
    """Workers that were merely late, and for whom others were recruited."""
    waste: float
    """Transition waste since the last round, in units of the cut axis."""
    computing: dict[int, int]
    """Multiplications behind each worker's upload, by its own count."""
    encoding: dict[int, int]
    """Multiplications that the master spent on coding each worker's download."""
    decoding: int
    phases: dict[str, float]
    """`seconds`, divided up: prepare, first result, last result, decode and check, return."""
    arrivals: tuple[Arrival, ...]
    breakdown: dict[str, float]
    """`seconds`, divided up along the way of the last result that the round waited for. See PARTS."""


@dataclass(frozen=True, slots=True)
class Fault:
    worker: int
    kind: str
    """lost, frozen, rejected or crashing."""
    detail: str
    """Completes a sentence that begins "worker 3"."""
    at: float = field(default=0.0, compare=False)
    """The `time.time()` at which it was noticed. The shell fills it in, as the core has no clock."""

    def __str__(self) -> str:
        return f"worker {self.worker} {self.detail}"
