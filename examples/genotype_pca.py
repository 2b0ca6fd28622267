"""Principal components of genotypes on disk, by a randomised SVD, while a worker is killed at each step.

The master never holds the matrix. The workers keep its int8 calls in one byte each, and multiply them as
float32. Each step is one Gram product, in which a worker returns only an array the size of the basis.
"""

import os
import signal
import tempfile
from pathlib import Path

import numpy as np

import lcsud

VARIANTS, PEOPLE, POPULATIONS = 60_000, 900, 3
SAMPLES, STEPS, SLAB = 12, 4, 5000

rng = np.random.default_rng(1)
home = np.arange(PEOPLE) % POPULATIONS


def write_genotypes(path):
    """Each population's allele frequencies have drifted a little from the common ones."""
    calls = np.lib.format.open_memmap(path, "w+", np.int8, (VARIANTS, PEOPLE))
    for top in range(0, VARIANTS, SLAB):
        frequencies = rng.uniform(0.2, 0.8, (SLAB, 1)) + rng.uniform(-0.05, 0.05, (SLAB, POPULATIONS))
        calls[top : top + SLAB] = (rng.random((2, SLAB, PEOPLE)) < frequencies[:, home]).sum(axis=0)


def centred(columns):
    """Centring each variant is a projection among the people, so the stored matrix needs no change."""
    return (columns - columns.mean(axis=0)).astype(np.float32)


with tempfile.TemporaryDirectory() as folder, lcsud.Cluster(workers=6) as cluster:
    write_genotypes(path := Path(folder, "calls.npy"))  # HDF5 and Zarr are placed the same way
    calls = cluster.place(path, scheme="systematic", dtype=np.float32, progress=True)
    basis = centred(rng.standard_normal((PEOPLE, SAMPLES)))
    for step in range(STEPS):
        os.kill(cluster.pids[1 + step], signal.SIGKILL)
        basis = np.linalg.qr(centred(calls.gram @ basis)).Q
    _, singular_values, rotation = np.linalg.svd(calls @ basis, full_matrices=False)
    print(f"lost {len(cluster.faults)} workers; largest singular values: {singular_values[:4].round()}")

components = (basis @ rotation.T)[:, : POPULATIONS - 1]
centres = np.array([components[home == population].mean(axis=0) for population in range(POPULATIONS)])
nearest = np.linalg.norm(components[:, None] - centres, axis=2).argmin(axis=1)
print(f"two components put {(nearest == home).sum()} of {PEOPLE} people with their own population")
