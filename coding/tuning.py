"""The timings and sizes that a test may want to shrink, so that small matrices take the paths of large ones.

They decide how fast things go, and never what a product is. A cost is in float64 multiplications.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Tuning:
    # The master's rounds.
    tiny_cost: float = 3e6
    """A worker's tasks that cost less in all (0.15 ms) are answered together, and never cancelled."""
    brief_cost: float = 5e7
    """Early tasks that cost less in all (2.5 ms) are answered together."""
    small_job: float = 1 << 17
    """Elements, times the arithmetic's effort, that take about as long as a hand-over to another thread."""
    round_bytes: int = 512 << 20
    """A wider B is multiplied in slabs of columns, if it is sparse or in a file. More would be no faster."""

    least_function_seconds: float = 5.0
    """A user's assignment may take this long, even if the cluster's timeout is shorter."""

    # What the master sends.
    unread_bytes: int = 8 << 20
    """A worker with so much unread is sent no more bulk, so a frozen one costs the master little memory."""
    refill_bytes: int = 6 << 20
    """The same for pieces that no round waits for. It is less, so that a task never queues behind much."""
    acknowledge_bytes: int = 1 << 20
    """A worker that has read so much speaks up at once, rather than with its next result or heartbeat."""
    piece_bytes: int = 4 << 20
    """Pieces are coded and sent this much at a time, so that rounds never wait long behind one."""
    visits: int = 32
    """Matrices that are looked at for one worker in one event."""

    # Workers that come and go.
    forget_seconds: float = 30.0
    """After so long, a silent remote worker is taken for lost, and an empty place is given up."""
    gathering_seconds: float = 1.0
    """From the first worker's arrival, the time that those of an earlier master get to come back."""
    least_start_seconds: float = 5.0
    """A process may take this long to join, or four times what the last one took."""

    # Multiplying.
    dense_slice: int = 1 << 29
    """The cost, on each thread, after which a worker looks for a cancellation."""
    efficient_rows: int = 256
    """A slice has so many if it can, for BLAS to run at full speed."""
    sparse_slice: int = 1 << 23
    """As `dense_slice`, in entries times columns and passes."""
    sparse_slab: int = 1 << 17
    """Entries that are converted, cut or copied at once."""
    cached_elements: int = 1 << 17
    """Of a vector, that the processor's cache holds: a mebibyte."""
    panel_lines: int = 1 << 15
    panel_cuts: int = 128
    """The height of a sparse piece's panels, and how many cuts in them are kept for later tasks."""
    tile_coefficients: int = 1 << 21
    """In any one array, while NumPy multiplies in an extension field."""

    # Reading.
    slab_bytes: int = 4 << 20
    """Of a source that is quick to read. Others have four times as much in a slab."""
    least_read_seconds: float = 5.0
    """A slab may take this long, even if the cluster's timeout is shorter."""
    linger_seconds: float = 1.0
    """A thread that has read a slab waits so long for another."""
    text_bytes: int = 1 << 20
    """Of a text file, that are parsed at once."""

    stuck_callback_seconds: float = 30.0
    """A future's callback that has run so long may well be waiting for whoever submits."""


DEFAULT_TUNING = Tuning()
