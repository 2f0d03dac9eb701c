"""What runs on a worker."""

import pickle
import warnings
from typing import Any

from threadpoolctl import threadpool_limits

import vinestress
from vinestress.errors import VinestressError, VinestressWarning


def compute_piece(parcel: bytes, version: str) -> bytes:
    """Call a pickled function on its pickled piece, and return the pickled result and warnings.

    Prefect walks through every parameter and result, and copies what it can. Bytes cost it nothing.
    """
    # Workers can join a cluster after the check that precedes a sweep.
    if version != vinestress.__version__:
        raise VinestressError(f"A worker has vinestress {vinestress.__version__}, not {version}. Install the same.")
    work, piece = pickle.loads(parcel)
    with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", VinestressWarning)
        result: Any = work(piece)
    return pickle.dumps((result, [str(doubt.message) for doubt in caught if doubt.category is VinestressWarning]))
