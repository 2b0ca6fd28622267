"""What is true of the core after every event. The simulation checks it each time; a cluster does not."""

from lcsud.coding import spans
from lcsud.master.core.core import Core
from lcsud.master.core.pieces.matrix import PlacedMatrix
from lcsud.master.core.roster import Members
from lcsud.master.core.rounds import tasks
from lcsud.master.core.rounds.round import Round


def check(core: Core) -> None:
    members, matrices = core.members, core.registry.matrices
    connected = {member.worker for member in members}
    assert members.up <= connected
    assert members.local <= connected & core.processes.workers()
    assert not connected & core.processes.away()
    assert all(member.seen <= member.sent for member in members)
    assert core.placing.waiting.keys() <= matrices.keys()
    assert all(core.rounds.histories[one].punctuality.late <= connected for one in core.rounds.histories)
    for matrix in matrices.values():
        assert matrix.ready <= matrix.holdings.keys() <= connected
        assert matrix.users == {n: one for n, one in core.rounds.running.items() if one.matrix is matrix}
        _check_layouts(matrix, members.roster, core.resizes.next_roster)
    assert core.worker_feed.readings.keys() <= matrices.keys() | core.summings.waiting.keys()
    for reading in core.worker_feed.readings.values():
        assert all(members.on_link(member.link) is member for member in reading.orders)
    for round in core.rounds.running.values():
        assert matrices.get(round.matrix.id) is round.matrix
        _check_groups(round)
        _check_tasks(round, members)


def _check_layouts(
    matrix: PlacedMatrix, roster: tuple[int, ...], next_roster: tuple[int, ...] | None
) -> None:
    """All matrices follow the roster together. A layout may leave out its highest numbers."""
    assert matrix.layout.roster == roster[: len(matrix.layout.roster)]
    assert bool(matrix.next_layout) == bool(next_roster)
    assert matrix.ready <= set(matrix.layout.roster)


def _check_groups(round: Round) -> None:
    live = [group.planned for group in round.groups if group.state is not tasks.DISSOLVED]
    plans = {group.planned.plan for group in round.groups if group.planned.is_needed}
    for plan in plans:
        tiles, whole = [one.span for one in live if one.plan is plan], (plan.whole_span(round.columns),)
        is_replaced = not tiles and (plan.is_sequel or (plan.parts and plans.issuperset(plan.parts)))
        assert is_replaced or (spans.union(tiles) == whole and spans.size(tiles) == spans.size(whole))
    for group in round.groups:
        assert group.done == {n: task for n, task in group.tasks.items() if task.state is tasks.DONE}
        assert (group.state is tasks.COMPLETE) == (not group.planned.plan.shortfall(group.done))


def _check_tasks(round: Round, members: Members) -> None:
    queued = set()
    for owner, own in round.tasks.items():
        for number, task in own.items():
            assert (task in round.decoder.results) == (task.state is tasks.DONE)
            if task.state in tasks.OWING:
                assert members.on_link(owner.link) is owner
                assert round.group_of(task).tasks[task.point] is task
            if task.state is tasks.QUEUED:
                queued.add((owner.worker, number))
            elif task.state in tasks.OWING:
                assert not round.matrix.missing(owner.worker, task.step.pieces(task.place))
                assert task.state is tasks.RUNNING or round.lateness.is_holding
    assert queued == {(worker, task.step) for worker, queue in round.queues.items() for task in queue.tasks}
