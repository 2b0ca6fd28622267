"""The compiled kernel: each method on each instruction set, against Python's integers and NumPy's kernel.

tests/support/checked_kernel.py runs this file again under the sanitisers, with every instruction set.
"""

import threading
from functools import cache
from itertools import pairwise

import numpy as np
import psutil
import pytest
from helpers import until
from hypothesis import given, settings
from hypothesis import strategies as st

import lcsud
from lcsud.coding.numbers.arithmetic import ExtensionField, PrimeField, compiled, digit_planes, kernel, sparse
from lcsud.coding.numbers.arithmetic import prime as primes
from lcsud.coding.numbers.arithmetic.prime import is_prime, next_prime

_kernel = pytest.importorskip("lcsud.coding.numbers.arithmetic._kernel", reason="the kernel was not built")

LARGEST = 2**63 - 25
OF_EACH_SIZE = [251, 65521, 2**32 - 5, LARGEST]
AES = 0x11B
PRIME_SETS = [found for found in kernel.available() if "gfni" not in found.name]
BINARY_SETS = [found for found in kernel.available() if found.name != "avx512"]
each_prime_set = pytest.mark.parametrize("instructions", PRIME_SETS, ids=lambda found: found.name)
each_binary_set = pytest.mark.parametrize("instructions", BINARY_SETS, ids=lambda found: found.name)


def modulo(prime, instructions):
    return compiled.Field(instructions, prime, False, PrimeField(prime).dtype.itemsize)


def binary(polynomial, instructions):
    return compiled.Field(instructions, polynomial, True, 1 if polynomial < 512 else 2)


def elements(field, shape, seed=0):
    """A third of them are extreme."""
    order = 1 << (field.modulus.bit_length() - 1) if field.is_binary else field.modulus
    rng = np.random.default_rng(seed)
    extremes = rng.choice([order - 1, order // 2, (order // 2 + 1) % order, 0], shape)
    numbers = np.where(rng.random(shape) < 1 / 3, extremes, rng.integers(order, size=shape))
    return numbers.astype(f"u{field.size}" if field.size < 8 else np.int64)


def require_by_every_method(field, A, B, expected, flipped=False, cost=0.0):
    methods = list(field.methods(compiled.TYPICAL))
    assert len(methods) >= 2
    for method in methods:
        product = compiled.Multiplier(field, B)(A, compiled.Way(method, flipped, cost))
        assert product.dtype == A.dtype
        assert product.tolist() == expected.tolist(), (field, method.name, A.shape, B.shape)


def by_python(field, A, B):
    if not field.is_binary:
        return A.astype(object) @ B.astype(object) % field.modulus
    degree = field.modulus.bit_length() - 1
    terms = np.zeros((*A.shape, B.shape[1]), np.int64)
    for bit in range(degree):
        terms ^= (A.astype(np.int64) << bit)[:, :, None] * (B >> bit & 1)
    sums = np.bitwise_xor.reduce(terms, axis=1)
    for bit in reversed(range(degree)):
        sums ^= (sums >> (degree + bit) & 1) * (field.modulus << bit)
    return sums


def by_numpy(field, A, B, use_kernel):
    use_kernel("numpy")
    if field.is_binary:
        return ExtensionField(2, list(map(int, f"{field.modulus:b}"))).product(A, B)
    return PrimeField(field.modulus).product(A, B)


def previous_prime(number):
    return next(filter(is_prime, range(number, 1, -1)))


@cache
def primes_where_the_method_changes(digit_bits):
    """The last before each change of an element's size or of the plan, and the first after it."""

    def method(number):
        size = np.min_scalar_type(number - 1).itemsize, number < 2**31
        if not digit_bits:
            return size
        plan = digit_planes.plan_for.__wrapped__(number, digit_bits)
        return size, plan.run, len(plan.planes), plan.planes[0].fraction > 0

    found = {2, 3, LARGEST}
    for low, high in pairwise([*(round(2 ** (step / 3)) for step in range(5, 189)), LARGEST]):
        if (before := method(low)) != method(high):
            while high - low > (1 if low < 2**33 else low >> 20):
                middle = (low + high) // 2
                low, high = (middle, high) if method(middle) == before else (low, middle)
            found |= {previous_prime(low), next_prime(high - 1)}
    return sorted(found)


def extremes(field):
    """With the elements that make some plane's digits as large as they can be."""
    prime = field.modulus
    values = {prime - 1, prime // 2, prime // 2 + 1, (1 << (prime.bit_length() - 1)) - 1, 2**31, -(2**31)}
    for plane in field.plan.planes[:2] if field.instructions.digit_bits else ():
        values |= {field.plan.highest_right, field.plan.highest_right + 1}
        for rule in (plane.left, plane.right):
            for digit in (rule.lowest, rule.lowest + rule.divisor - 1):
                value = digit * pow(rule.low, -1, rule.divisor)
                values.add(value + (prime // 2 - value) // rule.divisor * rule.divisor)
    return np.array([value % prime for value in values], object)


def require_sums_of_extremes(field, inner):
    values = extremes(field)
    A = np.repeat(values.astype(PrimeField(field.modulus).dtype)[:, None], inner, axis=1)
    require_by_every_method(field, A, A.T, np.outer(values, values) * inner % field.modulus)


@pytest.mark.parametrize(("digit_bits", "counts"), [(8, [1, 4, 6, 9, 17]), (16, [1, 2, 3, 6, 11])])
def test_the_usual_primes_take_as_few_products_as_the_docs_say(digit_bits, counts):
    usual = 251, 65521, 65537, 2**31 - 1, 2**61 - 1
    assert [len(digit_planes.plan_for(prime, digit_bits).planes) for prime in usual] == counts


@each_prime_set
def test_extreme_entries_at_each_prime_where_the_method_changes(instructions):
    changes = primes_where_the_method_changes(instructions.digit_bits)
    assert {251, 257, 65521, 65537, 2**31 - 1, 2**31 + 11, 2**32 - 5} < set(changes) and len(changes) > (
        30 if instructions.digit_bits else 8
    )
    for prime in changes:
        require_sums_of_extremes(modulo(prime, instructions), inner=1024 + 3)


@each_prime_set
@pytest.mark.parametrize("prime", OF_EACH_SIZE)
def test_an_inner_axis_that_would_overflow_every_accumulator(instructions, prime):
    field, inner = modulo(prime, instructions), 70_001
    A = np.full((1, inner), prime - 1, PrimeField(prime).dtype)
    require_by_every_method(field, A, A.T, np.array([[inner % prime]]))


@each_prime_set
@pytest.mark.parametrize("prime", OF_EACH_SIZE)
def test_every_ragged_edge_modulo_a_prime(instructions, prime):
    require_ragged_edges(modulo(prime, instructions), columns=max(16, instructions.tile_columns))


@each_binary_set
@pytest.mark.parametrize("polynomial", [AES, 0x1002D])
def test_every_ragged_edge_in_a_binary_field(instructions, polynomial):
    require_ragged_edges(binary(polynomial, instructions), columns=128)


def require_ragged_edges(field, columns):
    """Each factor is a copy, so that a sanitiser sees any step outside it."""
    A, B = elements(field, (9, 67), 1), elements(field, (67, columns + 2), 2)
    for inner in range(1, 68):
        a, b = A[:2, :inner].copy(), B[:inner, :3].copy()
        require_by_every_method(field, a, b, by_python(field, a, b))
    whole = by_python(field, A[:, :5], B[:5])
    for width in range(1, columns + 3):
        height = 1 + width % 9
        require_by_every_method(field, A[:height, :5].copy(), B[:5, :width].copy(), whole[:height, :width])


ACROSS_BLOCKS = [(101, 9, 3), (3, 2101, 5), (2, 18, 2051), (67, 131, 70)]


@each_prime_set
@pytest.mark.parametrize("prime", [2, 251, 65521, 65537, 2**31 - 1, 2**61 - 1])
def test_products_of_many_blocks_modulo_a_prime(instructions, prime, use_kernel):
    require_products_of_many_blocks(modulo(prime, instructions), use_kernel)


@each_binary_set
@pytest.mark.parametrize("polynomial", [AES, 0x1002D])
def test_products_of_many_blocks_in_a_binary_field(instructions, polynomial, use_kernel):
    require_products_of_many_blocks(binary(polynomial, instructions), use_kernel)


def require_products_of_many_blocks(field, use_kernel):
    for q, v, r in ACROSS_BLOCKS:
        A, B = elements(field, (q, v), 1), elements(field, (v, r), 2)
        require_by_every_method(field, A, B, by_numpy(field, A, B, use_kernel))


def unaligned(matrix):
    return np.frombuffer(b"\0" + matrix.tobytes(), matrix.dtype, offset=1).reshape(matrix.shape)


LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    unaligned,
    lambda matrix: matrix[::-1].copy()[::-1],
    lambda matrix: np.hstack([matrix, matrix])[:, : matrix.shape[1]],
    lambda matrix: matrix.repeat(2, axis=1)[:, ::2],
]
CASES = st.tuples(
    st.tuples(st.integers(0, 14), st.integers(0, 70), st.integers(0, 70)),
    st.tuples(*[st.sampled_from(LAYOUTS)] * 2),
    st.booleans(),
    st.integers(0, 99),
)


def require_case(field, case):
    (q, v, r), (left, right), flipped, seed = case
    A, B = elements(field, (q, v), seed), elements(field, (v, r), seed + 1)
    expected = by_python(field, A, B)
    require_by_every_method(field, left(A), right(B), expected, flipped)
    assert compiled.Multiplier(field, right(B))(left(A)).tolist() == expected.tolist()


@each_prime_set
@settings(max_examples=60)
@given(st.integers(1, 63).flatmap(lambda bits: st.integers(1 << (bits - 1), (1 << bits) - 1)), CASES)
def test_any_prime_shape_and_layout(instructions, floor, case):
    require_case(modulo(next_prime(min(floor, LARGEST - 1)), instructions), case)


@each_binary_set
@settings(max_examples=60)
@given(st.integers(1, 16).flatmap(lambda degree: st.integers(1 << degree, (2 << degree) - 1)), CASES)
def test_any_polynomial_shape_and_layout(instructions, polynomial, case):
    require_case(binary(polynomial, instructions), case)


@each_binary_set
@pytest.mark.parametrize("largest", [0, 1, 15, 16, 256, 4096])
def test_an_operand_that_has_only_low_bits(instructions, largest):
    field = binary(0x1002D, instructions)
    A, B = elements(field, (3, 70)), np.minimum(elements(field, (70, 2)), largest)
    require_by_every_method(field, A, B, by_python(field, A, B))


@pytest.mark.parametrize("threads", [2, 3, 1000])
@pytest.mark.parametrize("shape", [(7, 5, 2), (1, 3, 1), (2, 5, 200), (3, 5, 129)])
def test_threads_share_rows_or_columns(threads, shape):
    (q, v, r), token = shape, kernel.threads.set(threads)
    try:
        for field in (modulo(65537, PRIME_SETS[-1]), binary(AES, BINARY_SETS[-1])):
            A, B = elements(field, (q, v), 1), elements(field, (v, r), 2)
            require_by_every_method(field, A, B, by_python(field, A, B), cost=1e12)
    finally:
        kernel.threads.reset(token)


def test_python_runs_on_while_a_product_is_made_in_threads():
    ones, out, stop = np.ones((200, 200), np.int64), np.zeros((200, 200), np.int64), threading.Event()

    def multiply():
        while not stop.is_set():
            out[...] = 0
            _kernel.multiply("portable", "prime dots", LARGEST, None, ones, ones, out, 3)

    before, thread = psutil.Process().num_threads(), threading.Thread(target=multiply)
    thread.start()
    try:
        until(lambda: len(set(out[:, 0].tolist())) == 2, "a product to be seen half made")
        until(lambda: psutil.Process().num_threads() > before + 1, "the kernel's own threads")
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize("instructions", kernel.available(), ids=lambda found: found.name)
@pytest.mark.parametrize("modulus", [3, 257, 65537, 2**32 + 15])
def test_numbers_outside_the_field_spoil_only_their_own_rows(instructions, modulus):
    for field in (modulo(modulus, instructions), *([binary(0x43, instructions)] if modulus == 3 else [])):
        A, B = elements(field, (3, 70), 1), elements(field, (70, 5), 2)
        expected, A[0] = by_python(field, A[1:], B), ~np.zeros_like(A[0])
        for method in field.methods(compiled.TYPICAL):
            product = compiled.Multiplier(field, B)(A, compiled.Way(method, False, 0))
            assert product[1:].tolist() == expected.tolist()


BYTES = np.ones((4, 4), np.uint8)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"instructions": "abacus"}, "no such method"),
        ({"method": "prime tiles"}, "no such method"),
        ({"modulus": 1}, "modulus"),
        ({"modulus": 2**63}, "modulus"),
        ({"left": BYTES[:, :3]}, "shapes"),
        ({"right": BYTES[:, :3]}, "shapes"),
        ({"out": BYTES[:3].copy()}, "shapes"),
        ({"left": BYTES[:, :0], "right": BYTES[:0]}, "empty"),
        ({"left": BYTES.T}, "contiguous"),
        ({"left": BYTES[None]}, "dimensions"),
        ({"left": BYTES.astype(np.uint16)}, "one size"),
        ({"left": BYTES.astype(complex)}, "bytes"),
        ({"left": unaligned(BYTES.astype(np.uint32))}, "aligned"),
        ({"out": unaligned(BYTES)}, "read-only"),
        ({"threads": 0}, "thread"),
        ({"method": "binary dots"} | dict.fromkeys(["left", "right", "out"], np.eye(4, dtype=int)), "1 or 2"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(change, complaint):
    arguments = {"instructions": "portable", "method": "prime sums", "modulus": 251, "plan": None}
    arguments |= {"left": BYTES, "right": BYTES, "out": BYTES.copy(), "threads": 1}
    with pytest.raises(ValueError, match=complaint):
        _kernel.multiply(*(arguments | change).values())


@pytest.mark.parametrize("prime", [2, *OF_EACH_SIZE])
@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("columns", [0, 1, 3])
def test_sparse_lines_in_either_form_and_direction(prime, index, columns):
    field, rng = modulo(prime, PRIME_SETS[0]), np.random.default_rng(0)
    A = elements(field, (40, 700)) * (rng.random((40, 700)) < rng.choice([0, 0.01, 1], (40, 1)))
    (rows, indices), values = (places.astype(index) for places in np.nonzero(A)), A[A > 0]
    starts = (np.searchsorted(rows, np.arange(41)) + 17).astype(index)
    for across, matrix in ((False, A), (True, A.T)):
        B = elements(field, (matrix.shape[1], columns))
        for lines in (starts, rows):
            out = np.ones((len(matrix), columns), A.dtype)
            _kernel.multiply_lines(prime, lines, lines is starts, indices, values, across, B, out)
            assert out.tolist() == by_python(field, matrix, B).tolist()


@pytest.mark.parametrize("across", [False, True])
@pytest.mark.parametrize(
    ("lines", "is_compressed", "indices"),
    [
        ([0, 1], False, [0, 4]),
        ([0, 1], False, [-1, 0]),
        ([4, 1], False, [0, 0]),
        ([0, 1, 1, 1, 1, 2], True, [0, 0]),
        ([0, 9, 1, 1, 2], True, [0, 4]),
    ],
)
@pytest.mark.parametrize(("prime", "ones"), [(251, BYTES), (0, np.ones((4, 4)))], ids=["residues", "floats"])
def test_a_sparse_entry_outside_the_matrix_is_refused(prime, ones, lines, is_compressed, indices, across):
    arguments = np.array(lines), is_compressed, np.array(indices), ones[0, :2]
    with pytest.raises(ValueError, match="outside"):
        _kernel.multiply_lines(prime, *arguments, across, ones, ones.copy())


def test_the_kernel_is_chosen_by_name(use_kernel):
    lines = sparse.Lines(np.array([0, 1]), np.array([0]), np.uint8([3]), 1)
    for name in [found.name for found in kernel.available()]:
        use_kernel(f" {name.upper()}")
        assert PrimeField(251).compiled.instructions.name == name and name in kernel.description()
    use_kernel("")
    assert kernel.in_use() == kernel.available()[-1]
    use_kernel("numpy")
    assert PrimeField(251).compiled is None and "LCSUD_KERNEL" in kernel.description()
    assert sparse.multiplier(PrimeField(251), np.uint8([[100]]), False, 1, 3)(lines).item() == 49
    use_kernel("abacus")
    with pytest.raises(lcsud.InputError, match=r"LCSUD_KERNEL is 'abacus'.*numpy, portable"):
        PrimeField(251)


@pytest.mark.parametrize(
    ("prime", "shape", "is_numpy"),
    [(65537, (300, 300, 300), True), (65537, (300, 300, 1), False), (65537, (4, 2, 9000), False)],
)
def test_numpy_is_taken_for_the_shapes_that_it_is_faster_at(prime, shape, is_numpy, use_kernel, monkeypatch):
    use_kernel("portable")
    (q, v, r), field, calls, real = shape, PrimeField(prime), [], primes._ByNumPy.__call__
    monkeypatch.setattr(primes._ByNumPy, "__call__", lambda *given: calls.append(given) or real(*given))
    product = field.product(np.ones((q, v), field.dtype), np.ones((v, r), field.dtype))
    assert (product == v).all() and bool(calls) == is_numpy
