"""What the product check lets through, and the bounds that a round reports."""

from math import pi, prod, sin

import numpy as np
import pytest
from helpers import exact, plan_for, relative_error, residues, surveyed
from simulation import Simulation

from lcsud.coding.check.audit import Claim, audit
from lcsud.coding.check.freivalds import Checker, Probes
from lcsud.coding.numbers.arithmetic import PrimeField
from lcsud.coding.numbers.encoded import encode
from lcsud.coding.numbers.source import InMemory
from lcsud.coding.products import FORWARD
from lcsud.coding.schemes.plans import Rounding
from lcsud.coding.tolerance import Tolerance
from lcsud.inputs.fields import plain_field

ERROR = 1e-14


def checked(A, B, field=None, seed=0):
    """The product as it is coded, a function that says whether one passes, and the tolerance."""
    encoded = encode(InMemory(A), plain_field(field), 8)
    plan = plan_for("uncoded", encoded, 1)
    probes = Probes(plan, seed)
    checker = Checker(probes, *plan.code.probed([probes]), sharers=len(A))
    lifted = plan.factor.lift(B, False)
    expected, error = checker.expect(lifted), 0.0 if field else ERROR
    slack = checker.slack(Rounding(error, error), expected, lifted, allowance=0.0)
    product = encoded.arithmetic.product(encoded.block(slice(0, len(A)), slice(None)), lifted.operand)
    return product, lambda claimed: checker.excess(claimed, expected, lifted, slack) is None, 16 * slack


def report_of(A, B, field=None, **options):
    simulation = Simulation(6, Tolerance(2, 0, 0))
    _, report = simulation.multiply(simulation.place(A, field, scheme=2, **options), B)
    return report


@pytest.mark.parametrize("prime", [67, 251, 65537, 2**31 - 1, 2**61 - 1])
def test_there_are_probes_enough_for_forty_bits(prime):
    assert prime ** len(PrimeField(prime).probes(np.random.default_rng(0), 5)) >= 2**40


def test_no_wrong_product_passes_in_the_smallest_field():
    A, B = residues((2000, 3, 1), 67)
    product, passes, tolerance = checked(A, B, 67)
    assert passes(product) and tolerance == 0
    assert np.array_equal(product, exact(A, B, 67))
    for row in range(len(A)):
        wrong = product.copy()
        wrong[row] = (wrong[row] + 1) % 67
        assert not passes(wrong)


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (100, 7, 3), (1000, 4, 1), (1000, 4, 400), (700, 300, 2), (70_000, 3, 2)]
)
def test_an_entry_that_is_off_by_the_tolerance_is_caught_wherever_it_is(shape):
    q, v, r = shape
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(q, v)), rng.normal(size=(v, r)) * np.logspace(-6, 6, r)
    product, passes, tolerance = checked(A, B)
    lengths = np.linalg.norm(B, axis=0)
    assert passes(product + ERROR * lengths * rng.choice([-1, 1], product.shape)), "every entry at its worst"
    for row, column in {(0, 0), (q - 1, r - 1), (q // 2, 0), (min(q - 1, 128), r // 2)}:
        for size, caught in ((tolerance / 4, True), (tolerance / 20, False), (np.nan, True), (np.inf, True)):
            wrong = product.copy()
            wrong[row, column] += size * lengths[column]  # in a row that may have been scaled up
            assert passes(wrong) != caught


def test_the_tolerance_is_the_documented_one_at_any_height():
    B = np.ones((4, 1))
    short, tall = (report_of(np.random.default_rng(0).random((rows, 4)) + 1, B) for rows in (200, 400_000))
    assert short.tolerance == tall.tolerance
    assert tall.tolerance == pytest.approx(
        32 * 128**0.5 * (tall.error_bound + 4 * 132 * 2.0**-53), rel=0.01, abs=0
    )
    assert tall.error_bound < tall.tolerance < 1e-10


def test_a_small_fault_in_a_tall_matrix_is_found():
    A, B = np.random.default_rng(0).random((400_000, 4)) + 1, np.ones((4, 1))
    simulation = Simulation(6, Tolerance(2, 0, 1))
    stored = simulation.place(A, scheme=2)
    simulation.workers[1].lies, simulation.workers[1].lie = True, 1e-9
    product, report = simulation.multiply(stored, B)
    assert report.rejected == (1,)
    assert relative_error(product, A, B) <= report.error_bound


def test_an_exact_check_tolerates_only_the_rounding_of_a_float_b():
    A, B = residues((9, 5, 2), 101)
    assert report_of(A, B).tolerance == report_of(A, B, 101).tolerance == 0
    report = report_of(A, B / 3)
    assert report.tolerance == report.error_bound > 0


def amplification(responders, blocks):
    """From the formula in the manual."""

    def weight(known, point, at):
        return prod(sin(at - other) / sin(point - other) for other in known if other != point)

    betas = [pi * n / blocks for n in range(blocks)]
    alphas = [pi * (worker * 0.6180339887 % 1) for worker in responders]
    there = np.array([[weight(betas, beta, alpha) for beta in betas] for alpha in alphas])
    back = np.array([[weight(alphas, alpha, beta) for alpha in alphas] for beta in betas])
    both_ways = abs(back) @ abs(there)
    return max(both_ways.sum(axis=0).max(), both_ways.sum(axis=1).max())


def test_the_error_bound_allows_for_badly_placed_responders():
    rng, survivors = np.random.default_rng(0), (2, 5, 7, 10, 15, 18, 20)  # neighbours on the circle
    A, B = rng.normal(size=(70, 3)), rng.normal(size=(3, 20))
    simulation = Simulation(20, Tolerance(7, 0, 13))
    stored = simulation.place(A, scheme=2)
    for worker in set(range(1, 21)) - set(survivors):
        simulation.kill(worker)
    product, report = simulation.multiply(stored, B)
    unmagnified = 4 * (3 + 16 * 7 + len(report.groups)) * 2.0**-53
    assert unmagnified < relative_error(product, A, B) <= report.error_bound
    assert report.error_bound == pytest.approx(unmagnified * amplification(survivors, 7), rel=1e-3, abs=0)


def claim_of(scheme, A, B, span):
    plan = plan_for(scheme, surveyed(A), 2)
    operand = plan.operand(plan.factor.lift(B, plan.mixes_columns).operand, span, 3, (3, 4))
    piece = plan.code.piece_rows(3, span, slice(0, plan.code.piece_shape(span)[0]))
    in_another_order = piece[:, ::-1].copy() @ operand[::-1].copy()
    return plan.code, Claim(FORWARD, (span,), operand, in_another_order)


@pytest.mark.parametrize("tail", [0.0, 1e-320, 1e-300, 1e-170, 1e-150, 1e-100, 1.0])
def test_an_honest_result_passes_however_small_its_operand(tail):
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(40, 60)), rng.normal(size=(60, 3))
    B[30:] *= tail
    code, claim = claim_of("3", A, B, (30, 60))
    assert audit(code, 3, [claim], rng).deviation <= 1
    claim.result[7, 1] += 1e-10
    assert audit(code, 3, [claim], rng).deviation > 1


def test_an_audit_sees_what_is_too_small_for_the_probes():
    rng = np.random.default_rng(0)
    code, claim = claim_of("2", rng.normal(size=(600, 4)), np.ones((4, 1)), (20, 300))
    claim.result[-1] += 1e-13
    assert audit(code, 3, [claim], rng).deviation > 1
