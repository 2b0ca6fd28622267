"""Other people's machines: their limits, their paths, and their cleaners of temporary files."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import ROOT, await_replacement, send_signal

import lcsud
from lcsud.host import cgroups, environment, memory

pytestmark = pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")

MB = 1 << 20


def printed_by(script, **options):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_low_soft_limit_on_descriptors_is_raised():
    script = """
import resource, lcsud
resource.setrlimit(resource.RLIMIT_NOFILE, (20, 1024))
with lcsud.Cluster(2) as cluster:
    cluster.scale(9)
    print(cluster.place([[2]]) @ [3], resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 100)
"""
    assert printed_by(script) == "[6] True\n"


@pytest.mark.slow
def test_a_hard_limit_on_descriptors_is_named_at_the_start_in_growing_and_in_replacing():
    script = """
import os, resource, time, lcsud
from lcsud import Cluster
resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
def attempt(call):
    try:
        call()
    except lcsud.ClusterError as error:
        print(error)
attempt(lambda: Cluster(20))
with Cluster(4) as cluster:
    stored = cluster.place([[2]])
    attempt(lambda: cluster.scale(20))
    hoard = [os.dup(0) for _ in range(62 - len(os.listdir("/dev/fd")))]
    os.kill(cluster.pids[1], 9)
    while not (crashes := [fault for fault in cluster.faults if fault.kind == "crashing"]):
        time.sleep(0.01)
    print(crashes[0].detail)
    for descriptor in hoard:
        os.close(descriptor)
    cluster.wait_for_workers()
    print(stored @ [3])
"""
    *refusals, product = printed_by(script, stdin=subprocess.DEVNULL).splitlines()
    assert ["is 64; raise it (ulimit -n)" in refusal for refusal in refusals] == [True] * 3
    assert product == "[6]"


@pytest.fixture
def confine(tmp_path, monkeypatch):
    def confine(membership, mounts, files):
        mountinfo = [
            f"9 1 0:9 {root} {tmp_path}/{folder} rw shared:1 - {rest}" for root, folder, rest in mounts
        ]
        files = {"cgroup": membership, "mountinfo": "\n".join(mountinfo), **files}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    return confine


def test_a_slurm_job_is_limited_by_the_groups_above_its_own(confine):
    confine(
        "0::/job/step",
        [("/", r"the\040groups", "cgroup2 cgroup2 rw")],
        {
            "the groups/job/memory.max": 500 * MB,
            "the groups/job/memory.current": 450 * MB,
            "the groups/job/memory.stat": f"anon {350 * MB}\nactive_file {40 * MB}\ninactive_file {50 * MB}\n"
            f"slab_reclaimable {10 * MB}",
            "the groups/job/cpu.max": "250000 100000",
            "the groups/job/step/memory.max": "max",
            "the groups/job/step/cpu.max": "max 100000",
        },
    )
    assert (memory.free_bytes(), environment.cores()) == (150 * MB, 3)
    with lcsud.Cluster(1) as cluster, pytest.raises(lcsud.InputError, match="157 MB is free"):
        cluster.place(np.broadcast_to(1.0, (5000, 5000)))


@pytest.mark.parametrize("root", ["/docker/abc", "/elsewhere"])
def test_a_container_with_the_first_version_of_cgroups(confine, root):
    confine(
        "4:memory:/docker/abc\n3:cpuset:/\n2:cpu,cpuacct:/docker/abc\n0::/",
        [(root, "memory", "cgroup cgroup rw,memory"), (root, "cpu", "cgroup cgroup rw,cpu,cpuacct")],
        {
            "memory/memory.limit_in_bytes": 300 * MB,
            "memory/memory.usage_in_bytes": 250 * MB,
            "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {50 * MB}",
            "cpu/cpu.cfs_quota_us": 50000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    )
    assert (memory.free_bytes(), environment.cores()) == (100 * MB, 1)


def test_a_container_whose_limit_is_on_a_parent_that_it_cannot_see(confine):
    confine(
        "4:memory:/pod/abc",
        [("/pod/abc", "memory", "cgroup cgroup rw,memory")],
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/memory.usage_in_bytes": 250 * MB,
            "memory/memory.stat": f"hierarchical_memory_limit {300 * MB}\ntotal_inactive_file {50 * MB}",
        },
    )
    assert memory.free_bytes() == 100 * MB


def test_a_descriptor_that_is_closed_as_a_worker_starts_is_not_closed_again(monkeypatch):
    """On macOS that would fail the spawn."""
    actions, spawn = [], os.posix_spawn
    theirs, ours = os.pipe()
    os.set_inheritable(theirs, True)

    def close_and_spawn(*arguments, file_actions, **options):
        actions.extend(action[:2] for action in file_actions)
        os.close(theirs)
        return spawn(*arguments, file_actions=file_actions, **options)

    monkeypatch.setattr(os, "posix_spawn", close_and_spawn)
    with lcsud.Cluster(1) as cluster:
        assert (cluster.place([[2]]) @ [3]).tolist() == [6]
    os.close(ours)
    assert (os.POSIX_SPAWN_OPEN, theirs) in actions and os.POSIX_SPAWN_CLOSE not in dict(actions)


def test_groups_without_limits_or_none_at_all(confine):
    assert (cgroups.free_bytes(), environment.cores()) == (float("inf"), 64)
    confine(
        "1:cpu,memory:/",
        [("/", "both", "cgroup cgroup rw,cpu,memory")],
        {
            "both/memory.limit_in_bytes": 9223372036854771712,
            "both/memory.usage_in_bytes": MB,
            "both/cpu.cfs_quota_us": -1,
            "both/cpu.cfs_period_us": 100000,
        },
    )
    assert (cgroups.free_bytes(), environment.cores()) == (float("inf"), 64)


@pytest.mark.parametrize(
    ("caps", "threads"),
    [
        ({"OMP_NUM_THREADS": "3,1"}, "3"),
        ({"OMP_NUM_THREADS": "8", "MKL_NUM_THREADS": "1"}, "1"),
        ({"OMP_NUM_THREADS": "", "OPENBLAS_NUM_THREADS": "0", "BLIS_NUM_THREADS": "99"}, "64"),
    ],
)
def test_the_users_thread_caps_are_never_raised(confine, monkeypatch, caps, threads):
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if "THREADS" not in k} | caps)
    with lcsud.Cluster(1) as cluster:
        given = psutil.Process(cluster.pids[1]).environ()
    assert {given[f"{name}_NUM_THREADS"] for name in ("OMP", "OPENBLAS", "MKL")} == {threads}


def test_workers_find_what_the_user_added_to_the_path_and_not_the_users_own_files(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    (tmp_path / "ctypes.py").write_text("raise SystemExit('the user\\'s own file was imported')")
    (tmp_path / "job.py").write_text(f"""
import sys
sys.path = [*sys.path[1:], {str(ROOT)!r}, {str(Path(np.__file__).parents[1])!r}, sys.path[0], ""]
import lcsud
with lcsud.Cluster(1) as cluster:
    print(cluster.place([[1, 2]]) @ [3, 4])
""")
    command = [tmp_path / "bare" / "bin" / "python", "job.py"]
    assert subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True).stdout == "[11]\n"


@pytest.mark.slow
def test_workers_are_replaced_after_temporary_files_are_swept(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("t")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    with lcsud.Cluster(3) as cluster:
        stored, sockets = cluster.place([[1, 2]]), []
        for sweep in (Path.unlink, lambda path: shutil.rmtree(path.parent), lambda _: shutil.rmtree(folder)):
            sockets.append(socket_of(cluster.pids[1]))
            sweep(sockets[-1])
            await_replacement(cluster, send_signal(cluster, signal.SIGKILL, 1), 1)
            assert (stored @ [3, 4]).tolist() == [11]
        sockets.append(socket_of(cluster.pids[1]))
        assert {fault.worker for fault in cluster.faults} == {1}
    assert not any(socket.parent.exists() for socket in sockets)


def socket_of(pid):
    return next(Path(word[6:]) for word in psutil.Process(pid).cmdline() if word.startswith("ipc://"))
