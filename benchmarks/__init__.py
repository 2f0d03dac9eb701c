"""Benchmarks. Each reports a ratio to a peer that was timed in the same run."""

import os

# Ratios are taken on one core, and these are read when NumPy is first imported.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[_variable] = "1"
