"""Wiedemann's algorithm solves a sparse Ax = b modulo a prime, while workers are killed.

Usage: wiedemann.py [UNKNOWNS]

The numbers u·b, u·Ab, u·A²b, ... obey a linear recurrence. For nearly every u, the shortest one is a
polynomial f with f(A)b = 0, and dividing that by its constant term gives x as a sum of the vectors Aᵏb.
For n unknowns it takes 3n products, and one wrong entry in any of them would spoil the solution.
"""

import os
import signal
import sys

import numpy as np
from scipy.sparse import coo_array

import lcsud

UNKNOWNS = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
PRIME, IN_A_ROW, KILLS = 2**31 - 1, 10, 5
rng = np.random.default_rng(1)


def dot(left, right):
    return int((left * right % PRIME).sum()) % PRIME


def shortest_recurrence(terms):
    """By Berlekamp and Massey's method. The polynomial's coefficients, from the highest power down."""
    current = np.zeros(len(terms) + 1, np.int64)
    current[0] = 1
    earlier, earlier_miss, earlier_at, degree = current.copy(), 1, -1, 0
    for at in range(len(terms)):
        if miss := dot(current[: degree + 1], terms[at - degree : at + 1][::-1]):
            before, shift = current.copy(), at - earlier_at
            scale = miss * pow(earlier_miss, -1, PRIME) % PRIME
            current[shift:] = (current[shift:] - scale * earlier[:-shift]) % PRIME
            if 2 * degree <= at:
                earlier, earlier_miss, earlier_at, degree = before, miss, at, at + 1 - degree
    return current[: degree + 1]


def solve(times, b):
    u, power, terms = rng.integers(PRIME, size=len(b)), b, []
    for _ in range(2 * len(b)):
        terms.append(dot(u, power))
        power = times(power)
    *others, constant = shortest_recurrence(np.array(terms)).tolist()
    if not constant:
        raise SystemExit("A is singular")
    x = np.zeros_like(b)
    for coefficient in others:
        x = (times(x) + coefficient * b) % PRIME
    return x * pow(-constant, -1, PRIME) % PRIME


rows = np.repeat(np.arange(UNKNOWNS), IN_A_ROW)
columns = rng.integers(UNKNOWNS, size=len(rows))
columns[::IN_A_ROW] = rng.permutation(UNKNOWNS)  # so that A is almost surely invertible
A = coo_array((rng.integers(1, PRIME, len(rows)), (rows, columns)), shape=(UNKNOWNS, UNKNOWNS))
b = rng.integers(PRIME, size=UNKNOWNS)

with lcsud.Cluster(workers=6, threshold=2, stragglers=1, preemptions=1) as cluster:
    stored, products = cluster.place(A, field=PRIME), 0

    def times_amid_kills(vector):
        global products
        products += 1
        if products % (3 * UNKNOWNS // (KILLS + 1) + 1) == 0 and (pids := cluster.pids):
            os.kill(rng.choice(list(pids.values())), signal.SIGKILL)
        return stored @ vector

    x = solve(times_amid_kills, b)
    print(f"{UNKNOWNS} unknowns took {products} products, losing {len(cluster.faults)} workers on the way")

left = [0] * UNKNOWNS
for row, column, value in zip(A.row.tolist(), A.col.tolist(), A.data.tolist(), strict=True):
    left[row] += value * int(x[column])
holding = sum(total % PRIME == wanted for total, wanted in zip(left, b.tolist(), strict=True))
print(f"in Python's integers, {holding} of {UNKNOWNS} equations hold")
sys.exit(holding != UNKNOWNS)
