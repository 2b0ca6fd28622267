"""Six simulated workers with a small matrix on them, where most tests of the core begin."""

from helpers import PRIME, assert_equal, exact, residues
from simulation import Simulation

from lcsud.coding.tolerance import Tolerance

A, B = residues((60, 30, 12))


def placed(tolerance=(2, 1, 1), scheme=2, **options):
    simulation = Simulation(6, Tolerance(*tolerance), **options)
    stored = simulation.place(A, PRIME, scheme=scheme)
    simulation.sent.clear()
    return simulation, stored


def report_of(simulation, ticket):
    """Of a round that must come out right."""
    product, report = simulation.product(ticket)
    assert_equal(product, exact(A, B, PRIME))
    return report


def multiply(simulation, stored):
    return report_of(simulation, simulation.submit(stored, B))
