"""A source can be described to another process, an encoding is plain data, and surveys add up."""

import subprocess
import sys
from dataclasses import asdict

import galois
import h5py
import msgpack
import numpy as np
import pytest
import zarr
from helpers import PRIME, ROOT, plan_for, slow

from lcsud.client.choosing import source_for
from lcsud.coding.check.freivalds import Probes
from lcsud.coding.numbers.encoded import EncodedMatrix, encode
from lcsud.coding.numbers.passes import Surveying
from lcsud.coding.numbers.source import InMemory, Slab
from lcsud.coding.numbers.survey import Survey
from lcsud.coding.schemes.transposed import SumOfTerms
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.inputs.fields import plain_field
from lcsud.master.core.settings import Settings

RNG = np.random.default_rng(0)
BITS = RNG.integers(2, size=(300, 7))
SCALED = RNG.normal(size=BITS.shape) * 10.0 ** RNG.integers(-30, 30, (300, 1))
KINDS = {
    "floats": (SCALED, None),
    "complex": (SCALED * (1 + 2j), None),
    "integers": (BITS * 1000, None),
    "huge integers": (BITS * (2**63 - 1), None),
    "prime": (BITS * 12345, PRIME),
    "carried prime": (BITS, 2),
    "extension": (BITS * 200, (2, 8)),
    "subfield": (BITS * 3, (2, 2)),
    "coefficients": (BITS * 8, (3, 2)),
}


@pytest.fixture(params=KINDS)
def given(request):
    A, field = KINDS[request.param]
    if isinstance(field, tuple):
        field = galois.GF(*field, compile="python-calculate")
    return A, encode(InMemory(A), plain_field(field), points=8)


def everything(encoded):
    return encoded.block(*(slice(0, length) for length in encoded.shape))


def test_an_encoding_is_made_again_from_plain_data(given):
    A, encoded = given
    fields = msgpack.unpackb(msgpack.packb(asdict(encoded.encoding)), use_list=False)
    again = EncodedMatrix(Surveying(InMemory(A), type(encoded.encoding)(**fields)))
    for one in (encoded, again):
        one.begin_survey()
    assert again.encoding == encoded.encoding and np.array_equal(everything(again), everything(encoded))


def test_the_surveys_of_slabs_add_up_in_any_order(given):
    A, encoded = given
    plan, arithmetic = plan_for("2", encoded, 2), encoded.arithmetic
    probes = [Probes(one, seed=0) for one in (plan, SumOfTerms(plan.code))]
    encoded.begin_survey(probes)
    total = Survey.blank(slice(0, encoded.shape[0]), A.shape[1], arithmetic, probes)
    for top, bottom in [(131, 290), (0, 1), (290, 300), (1, 131)]:
        total.add(encoded.surveying.examine(Slab(top, A[top:bottom])), arithmetic)
    assert np.array_equal(total.scales.exponents, encoded.survey.scales.exponents)
    assert np.allclose(total.scales.squares, encoded.survey.scales.squares, rtol=1e-12, atol=0)
    whole = everything(encoded)
    for probe, (_, _, found), matrix in zip(probes, total.probed, (whole, whole.T), strict=True):
        expected = probe.apply(matrix.__getitem__, matrix.shape[1])
        assert (
            np.allclose(found, expected, atol=1e-12)
            if arithmetic.inexact
            else np.array_equal(found, expected)
        )


ELSEWHERE = """
import sys
from lcsud.coding.tuning import Tuning
from lcsud.files.descriptions import DescribedSource

source = DescribedSource(sys.stdin.buffer.read(), Tuning())
print([(slab.top, slab.digest, int(slab.array.sum())) for slab in source.slabs(slice(0, source.shape[0]))])
"""


@pytest.mark.parametrize("name", ["a.npy", *slow("a.h5:group/a", "a.zarr")])
def test_another_process_reads_the_same_slabs_from_a_description(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", BITS)
    zarr.create_array("a.zarr", data=BITS, chunks=(40, 7))
    with h5py.File("a.h5", "w") as file:
        file["group/a"], file["other"] = BITS, BITS + 1
    settings = Settings(workers=6, tolerance=Tolerance(2, 1, 1), timeout=60, tuning=Tuning(slab_bytes=1000))
    given = source_for(name, None, copy=None, sparse=None, settings=settings, read_by="workers")
    source, description = given.source, given.brief.description
    own = [
        (top, digest, int(BITS[top : top + len(rows)].sum()))
        for top, rows, digest in source.slabs(slice(0, 300))
    ]
    source.rest()
    done = subprocess.run(
        [sys.executable, "-c", ELSEWHERE], input=description, capture_output=True, cwd=ROOT, check=True
    )
    assert len(own) > 2 and done.stdout.decode().strip() == str(own)
