"""Extension fields, against FLINT's."""

import math
import random

import flint
import numpy as np
import pytest

from lcsud.coding.codes.lagrange import Lagrange
from lcsud.coding.numbers.arithmetic import ExtensionField, from_spec
from lcsud.coding.tuning import DEFAULT_TUNING, Tuning

# Each side of a byte, of a word, and of the primes whose coefficients are bytes.
FIELDS = [
    *((2, degree) for degree in (6, 8, 9, 16, 32, 63, 64, 65, 128, 163)),
    *((3, degree) for degree in (5, 12, 40, 41)),
    (127, 2),
    (131, 2),
    (65537, 4),
    (2**32 - 5, 2),
    (2**63 - 25, 3),
]


class Oracle:
    def __init__(self, prime, degree):
        self.prime, self.degree, self.order = prime, degree, prime**degree
        self.field = flint.fq_default_ctx(prime, degree)
        self.ours = from_spec((prime, *map(int, self.field.modulus().coeffs()[::-1])))

    def element(self, number):
        return self.field([number // self.prime**place % self.prime for place in range(self.degree)])

    def number(self, element):
        return sum(int(digit) * self.prime**place for place, digit in enumerate(element.to_list()))

    def product(self, A, B):
        A, B = (np.frompyfunc(self.element, 1, 1)(M) for M in (A, B))
        return np.frompyfunc(self.number, 1, 1)(A @ B).tolist()

    def random(self, *shape):
        rng = random.Random(str(shape))
        numbers = [rng.choice([self.order - 1, rng.randrange(self.order)]) for _ in range(np.prod(shape))]
        return np.array(numbers, object).reshape(shape)

    def by_us(self, operation, *matrices):
        packing = self.ours.packing
        return packing.to_numbers(operation(*map(packing.from_numbers, matrices))).tolist()


@pytest.fixture(params=FIELDS, ids=str)
def oracle(request, either_kernel):
    return Oracle(*request.param)


@pytest.mark.parametrize("tile", [DEFAULT_TUNING.tile_coefficients, 1 << 12])
def test_products_of_each_shape(oracle, tile):
    prime, *polynomial = oracle.ours.spec
    ours = ExtensionField(prime, polynomial, Tuning(tile_coefficients=tile))
    for q, v, r in [(1, 1, 1), (5, 7, 9), (3, 2, 40), (2, 257, 2)]:
        A, B = oracle.random(q, v), oracle.random(v, r)
        assert oracle.by_us(ours.product, A, B) == oracle.product(A, B)


def test_empty_products(oracle):
    for q, v, r in [(0, 3, 2), (2, 0, 3), (2, 300, 0), (0, 1, 9)]:
        product = oracle.by_us(oracle.ours.product, np.ones((q, v), int), np.ones((v, r), int))
        assert product == np.zeros((q, r), int).tolist()


def test_sums(oracle):
    pairs = oracle.random(12, 2)
    expected = oracle.product(pairs, np.ones((2, 1), object))
    assert oracle.by_us(oracle.ours.add, pairs[:, :1], pairs[:, 1:]) == expected


def test_a_sum_too_long_for_float32():
    oracle = Oracle(127, 2)
    A = np.full((1, 5001), 125 + 125 * 127, object)
    assert oracle.by_us(oracle.ours.product, A, A.T) == oracle.product(A, A.T)


def test_a_shard_is_the_polynomials_value_and_decodes(oracle):
    def polynomial(point):
        z = oracle.element(point)
        return oracle.number(z * z * oracle.element(oracle.order - 1) + z + oracle.element(5))

    code, packing = Lagrange(oracle.ours, 3), oracle.ours.packing
    blocks = packing.from_numbers(np.array([[[polynomial(point)]] for point in range(3)], object))
    shards = {worker: code.encode(worker, list(blocks)) for worker in (40, 1, 7)}
    assert [packing.to_numbers(shard).item() for shard in shards.values()] == [*map(polynomial, (42, 3, 9))]
    decoded = np.zeros_like(blocks)
    code.decode(shards, decoded)
    assert (decoded == blocks).all()


def test_the_weights_of_a_long_code_are_lagranges(oracle):
    """A point that is both known and wanted is among them."""
    known, wanted = [*range(9, 48, 3)], [0, 1, 12, 50]
    weights = oracle.ours.packing.to_numbers(oracle.ours.lagrange(0, known, wanted)).tolist()
    for at, row in zip(wanted, weights, strict=True):
        for point, weight in zip(known, row, strict=True):
            others = [oracle.element(other) for other in known if other != point]
            factors = ((oracle.element(at) - other) / (oracle.element(point) - other) for other in others)
            assert oracle.element(weight) == math.prod(factors, start=oracle.field.one())


def test_what_is_no_element_is_noticed(oracle):
    field = oracle.ours
    assert field.contains(field.probes(np.random.default_rng(0), 50))
    all_ones = np.frombuffer(b"\xff" * field.dtype.itemsize, field.dtype).reshape(1, 1)
    assert field.contains(all_ones) == (oracle.order == 256**field.dtype.itemsize)


def test_the_field_of_aes():
    aes = ExtensionField(2, [1, 0, 0, 0, 1, 1, 0, 1, 1])
    assert aes.product(np.uint8([[0x53], [0x57]]), np.uint8([[0xCA, 0x83]])).diagonal().tolist() == [1, 0xC1]
