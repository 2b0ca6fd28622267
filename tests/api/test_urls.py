"""Matrices at URLs: in a real S3 server and on a web server, both on loopback."""

import gzip
import logging
import signal
import threading
import traceback
from collections import Counter

import fsspec
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import zarr
from helpers import assert_equal, await_available, await_replacement, run_cli, send_signal, slow
from matrix_files import saved_in_slabs as saved
from object_store import KEY, NO_OTHER_ADDRESS, S3, SECRET, web_server

import lcsud
from lcsud.client.choosing import source_for
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.files.descriptions import DescribedSource
from lcsud.files.isolation import Isolation
from lcsud.master.core.settings import Settings
from lcsud.streaming import urls
from lcsud.streaming.secrecy import scrubbed, without_secrets

pytestmark = pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")

RNG = np.random.default_rng(0)
A, X = RNG.integers(0, 9, size=(203, 30)), RNG.integers(0, 9, size=(30, 3))
TUNING = Tuning(slab_bytes=16000, linger_seconds=0.05)


@pytest.fixture(scope="module", autouse=True)
def no_other_address():
    """It comes before the cluster, whose workers inherit it."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in NO_OTHER_ADDRESS.items():
            patch.setenv(name, value)
        yield


@pytest.fixture
def s3():
    with S3().running() as server:
        yield server


@pytest.fixture
def web(tmp_path):
    with web_server(tmp_path).running() as server:
        yield server


def given(url, listens=False, timeout=30, **options):
    tuning = Tuning(linger_seconds=0.05, least_read_seconds=0)
    settings = Settings(
        workers=6, tolerance=Tolerance(2, 1, 1), listens=listens, timeout=timeout, tuning=tuning
    )
    return source_for(url, None, None, False, settings, **options)


def contents(url, **options):
    source = given(url, **options).source
    return np.concatenate([slab.array for slab in source.slabs(slice(0, source.shape[0]))])


def is_for_rows(request):
    """Of a .npy file, and not for its header."""
    return not request.get("HTTP_RANGE", "bytes=0-").startswith("bytes=0-")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["npy", "h5", "zarr"])
def test_an_object_store_that_fails_at_first_is_read_by_the_workers_or_the_master(
    cluster, s3, tmp_path, caplog, kind
):
    url, asked = s3.upload(saved(tmp_path, kind, A / 2)) + (":group/a" if kind == "h5" else ""), Counter()

    def fail_at_first(request):
        asked[key := (request["REQUEST_METHOD"], request["PATH_INFO"].rpartition("/c/")[0])] += 1
        return ("502 Bad Gateway", "") if asked[key] <= 2 else None

    s3.trouble = fail_at_first
    for read_by in ("workers", "master"):
        stored = cluster.place(url, storage_options=s3.options, read_by=read_by, scheme="systematic")
        assert np.allclose(stored.gram @ X, A.T @ A @ X / 4)
    assert min(asked.values()) > 2 and not caplog.text


FORMATS = {
    "a.npy": lambda path: np.save(path, A),
    "columns.npy": lambda path: np.save(path, np.asfortranarray(A)),
    "a.npz": lambda path: np.savez(path, A),
    "a.csv": lambda path: np.savetxt(path, A, "%d", ","),
    "a.csv.gz": lambda path: path.write_bytes(
        gzip.compress("\n".join(",".join(map(str, row)) for row in A).encode())
    ),
    "a.mtx": lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_array(A)),
    "a.zarr": lambda path: zarr.create_array(path, data=A, chunks=(50, 9)),
    "a.mat": lambda path: scipy.io.savemat(path, {"A": A}),
    "a.h5": lambda path: saved(path.parent, "h5", A),
}


@pytest.mark.parametrize("gives_parts", [True, *slow(False)])
@pytest.mark.parametrize("name", [*list(FORMATS)[:-2], *slow("a.mat", "a.h5")])
def test_any_format_on_a_web_server(tmp_path, name, gives_parts):
    FORMATS[name](tmp_path / name)
    with web_server(tmp_path, gives_parts).running() as server:
        assert_equal(contents(f"{server.address}/{name}"), A)


def test_workers_refuse_a_server_that_sends_only_whole_files(tmp_path):
    saved(tmp_path, "npy", A)
    with web_server(tmp_path, gives_parts=False).running() as server:
        assert not given(f"{server.address}/a.npy", listens=True).brief
        with pytest.raises(lcsud.InputError, match="will not send parts of it"):
            given(f"{server.address}/a.npy", read_by="workers")


def test_other_things_that_fsspec_opens(tmp_path, web):
    path = saved(tmp_path, "npy", A)
    fsspec.filesystem("memory").pipe(f"{tmp_path}/a.npy", path.read_bytes())
    cache = {"storage_options": {"simplecache": {"cache_storage": str(tmp_path / "cache")}}}
    assert_equal(contents(f"memory://{tmp_path}/a.npy"), A)
    assert_equal(contents(f"simplecache::{web.address}/a.npy", **cache), A)
    assert_equal(contents(f"file://{path}", read_by="workers"), A)


@pytest.mark.slow
def test_an_array_in_a_group_keeps_its_labels(s3, tmp_path):
    xarray = pytest.importorskip("xarray")
    labelled = xarray.DataArray(A, {"gene": np.arange(30) * 2}, ("cell", "gene"))
    labelled.to_dataset(name="counts").to_zarr(tmp_path / "a.zarr", consolidated=False)
    url = s3.upload(tmp_path / "a.zarr")
    for name in (url, f"{url}/", f"{url}:counts", f"{url}/counts"):
        assert given(name, storage_options=s3.options).labels.columns == list(range(0, 60, 2))


@pytest.mark.slow
def test_a_mirror_with_other_chunks_is_not_taken_for_the_masters_store(s3, tmp_path):
    url = s3.upload(path := saved(tmp_path, "zarr", A))
    description = given(url, storage_options=s3.options, read_by="workers").brief.description

    def seems_the_same():
        source = DescribedSource(description, TUNING)
        next(source.slabs(slice(0, 1)))
        return source.sees_same_files()

    assert seems_the_same()
    zarr.open_array(path)[200, 0] = 99
    s3.files.put_file(str(path / "c/8/0"), f"{url}/c/8/0")
    assert not seems_the_same()


def test_only_workers_on_other_hosts_read_a_remote_url_unasked(tmp_path, web):
    path, url = saved(tmp_path, "npy", A), f"{web.address}/a.npy"
    np.savez(tmp_path / "a.npz", A)
    assert given(url, listens=True).brief and given([url, url], listens=True).brief
    for other in (path, [url, path], f"{web.address}/a.npz", f"simplecache::{url}"):
        assert not given(other, listens=True).brief
    assert not given(url).brief and not given(url, listens=True, read_by="master").brief
    with pytest.raises(lcsud.InputError, match="workers do not open simplecache::"):
        given(f"simplecache::{url}", read_by="workers")


def test_a_web_server_that_fails_is_not_taken_for_a_missing_file(tmp_path, web, monkeypatch):
    monkeypatch.setattr(urls, "_PAUSES", (0.001,) * 4)
    saved(tmp_path, "npy", A)
    failures = [("503 Service Unavailable", "")] * 3
    web.trouble = lambda request: failures.pop() if failures else None
    assert_equal(contents(f"{web.address}/a.npy"), A)
    source = given(f"{web.address}/a.npy").source
    web.trouble = lambda request: ("503 Service Unavailable", "")
    source.require_unwritten()
    with pytest.raises(lcsud.InputError, match=r"a\.npy: cannot read it .*503"):
        given(f"{web.address}/a.npy")


@pytest.mark.parametrize("harm", [signal.SIGKILL, signal.SIGSTOP])
@pytest.mark.slow
def test_workers_that_are_killed_or_frozen_in_the_middle_of_reading(tmp_path, web, harm):
    """The server holds back every slab until all six workers are waiting for one."""
    saved(tmp_path, "npy", A / 2)
    with lcsud.Cluster(_tuning=TUNING) as cluster:
        pids, waiting = cluster.pids, []
        barrier = threading.Barrier(6, lambda: send_signal(cluster, harm, 2, 5), timeout=60)

        def hold(request):
            if is_for_rows(request) and len(waiting) < 6:
                waiting.append(request)
                barrier.wait()

        web.trouble = hold
        stored = cluster.place(f"{web.address}/a.npy", read_by="workers", scheme="systematic")
        assert len(waiting) == 6 and np.allclose(stored.gram @ X, A.T @ A @ X / 4)
        if harm == signal.SIGSTOP:
            await_available(cluster, [1, 3, 4, 6])
            send_signal(cluster, signal.SIGCONT, 2, 5)
        await_available(cluster, pids)
        await_replacement(cluster, send_signal(cluster, signal.SIGKILL, 1, 3), 1, 3)
        assert np.allclose(stored @ X, A @ X / 2) and not stored.last_round.rejected


def everything_said(error):
    said = "".join(traceback.format_exception(error))
    return said + (everything_said(error.__context__) if error.__context__ else "")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["npy", "h5", "zarr"])
def test_credentials_appear_in_no_log_and_no_error(s3, tmp_path, caplog, capfd, kind):
    caplog.set_level(logging.DEBUG, "lcsud")
    url, unknown = s3.upload(saved(tmp_path, kind, A / 2)), "AKIA" + "UNKNOWN"
    denial = f"<Error><Code>AccessDenied</Code><Message>Not {KEY} with {SECRET}</Message></Error>"
    with lcsud.Cluster(3, _tuning=TUNING) as cluster:
        with pytest.raises(lcsud.InputError, match="credentials") as refused:
            cluster.place(url, storage_options=s3.options | {"key": unknown}, read_by="workers")
        stored = cluster.place(url, storage_options=s3.options, read_by="workers")
        s3.trouble = lambda request: ("403 Forbidden", denial) if request["REQUEST_METHOD"] == "GET" else None
        send_signal(cluster, signal.SIGKILL, 1, 2)
        with pytest.raises(lcsud.ClusterError, match=r"on the host .*Not … with …") as failed:
            stored @ X
        said = [caplog.text, *capfd.readouterr(), repr(stored), repr(cluster.faults)]
    said += [everything_said(refused.value), everything_said(failed.value)]
    assert not [text for text in said for secret in (KEY, SECRET, unknown) if secret in text]


@pytest.mark.slow
def test_the_command_line_takes_urls_and_keeps_their_signatures_to_itself(tmp_path, web, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, "h5", A)
    np.save("x.npy", X)
    web.trouble = lambda request: None if request["QUERY_STRING"] == "sig=hush" else ("403 Forbidden", "")
    names = f"{web.address}/a.h5?sig=hush:group/a", f"{web.address}/x.npy?sig=hush"
    done = run_cli(
        "multiply", *names, "-o", "{}-product.npy", "--workers", 2, "--read-by", "workers", "--json"
    )
    assert_equal(np.load("x-product.npy"), A @ X)
    failed = run_cli("multiply", f"{web.address}/a.h5?sig=hushed", "x.npy", "-o", "c.npy", status=2)
    planned, upload = (
        run_cli("plan", names[0]),
        run_cli("multiply", "a.h5", "x.npy", "-o", names[1], status=2),
    )
    assert "name a local file" in upload.stderr
    assert "403" in failed.stderr and f"{web.address}/x.npy" in done.stdout
    assert "hush" not in "".join(one.stdout + one.stderr for one in (done, failed, planned, upload))


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://key:se/cret@bucket/a.zarr", "s3://bucket/a.zarr"),
        ("https://token@host:80/a.npy?sig=abcd&x=1", "https://host:80/a.npy"),
        ("https://host:80/at@home/a.npy", "https://host:80/at@home/a.npy"),
        ("zip://a.npy::https://me:word@host/a.zip?sig=abcd", "zip://a.npy::https://host/a.zip"),
        ("https://me:pa?ss word@host/an a.npy?sig=ab cd", "https://host/an a.npy"),
        ("abfs://box@account.example/a.zarr", "abfs://box@account.example/a.zarr"),
    ],
)
def test_how_a_url_is_shown(url, shown):
    assert without_secrets(url) == shown
    said = scrubbed(
        f"{url} refused Bearer xyzzy, in a/b as in a%2Fb%2Bc",
        url,
        {"headers": {"A": ["Bearer xyzzy", "a/b+c"]}},
    )
    assert said == f"{shown} refused …, in a/b as in …"


@pytest.mark.parametrize(
    ("url", "options", "words"),
    [
        ("{}/absent.npy", None, "absent.npy: cannot read it: No such file"),
        ("{}/a.npy:b", None, "holds one matrix, and none called 'b'"),
        ("{}/a.zarr?sig=abcd", None, "cannot add a query"),
        ("{}/short.npy", None, "cut short"),
        ("http:/me:word@127.0.0.1:1/a.npy?sig=abcd", None, r"^http://127.0.0.1:1/a.npy: .* only one slash"),
        ("nonesuch://bucket/a.npy", None, "Protocol not known"),
        ("gs://bucket/a.npy", {"token": "anon", "endpoint_url": "http://127.0.0.1:1"}, "pip install gcsfs"),
        ("{}/a.npy", "anon", "must be a dict"),
        ("{}/a.npy", {"skip_instance_cache": object()}, "cannot be passed to another process"),
    ],
)
def test_a_bad_url_is_refused_in_words(tmp_path, web, url, options, words):
    (tmp_path / "short.npy").write_bytes(saved(tmp_path, "npy", A).read_bytes()[:-9])
    saved(tmp_path, "zarr", A)
    with pytest.raises(lcsud.Error, match=words):
        given(url.format(web.address), storage_options=options, read_by="workers")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["HEAD", "GET"])
def test_a_server_that_stops_answering_is_given_up(tmp_path, web, method):
    saved(tmp_path, "npy", A)
    over = threading.Event()
    web.trouble = lambda request: request["REQUEST_METHOD"] == method and not over.wait()
    try:
        with pytest.raises(lcsud.InputError, match="has not answered in 2 s"):
            given(f"{web.address}/a.npy", isolation=Isolation(2, Tuning(least_read_seconds=0)))
    finally:
        over.set()


@pytest.mark.slow
def test_a_stores_version_changes_when_a_chunk_only_moves_and_a_web_server_gives_none(s3, web, tmp_path):
    array = zarr.create_array(tmp_path / "a.zarr", shape=(4, 3), chunks=(2, 3), dtype=float)
    array[:2] = 1  # the chunk of zeros is not stored
    url = s3.upload(tmp_path / "a.zarr")

    def version():
        return given(url, storage_options=s3.options).source.version()

    before = version()
    assert before and before == version()
    s3.files.mv(f"{url}/c/0/0", f"{url}/c/1/0")
    assert version() not in (before, b"")
    assert given(f"{web.address}/a.zarr").source.version() == b""
