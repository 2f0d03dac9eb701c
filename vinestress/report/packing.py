"""Store the numbers of views compactly enough to send a long cube by mail. assets/page.js unpacks them."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vinestress.arrays import Ints, Mask
from vinestress.report.view import Pick, Values, View, substitute

# JavaScript's numbers hold whole values exactly up to 2**53; a difference of two codes takes two more bits.
_LARGEST_CODE = 2.0**50


def changed_rows(numbers: np.ndarray) -> Mask:
    """Which rows differ from the one before. On the copula scale, all the dates of a refit repeat its first."""
    bits = np.ascontiguousarray(numbers).reshape(len(numbers), -1).view(f"u{numbers.itemsize}")
    return np.concatenate([[True], (bits[1:] != bits[:-1]).any(axis=1)])


def encode(values: Values, kept: Ints | None = None) -> tuple[dict[str, Any], bytes]:
    """The description and the bytes of `values`, on the `kept` positions of its date axis.

    A number becomes a whole count of its last decimal above `least`, and 0 stands for none. A repeated row is stored
    once. Differences between rows are small, so they go zigzagged, a plane of bytes at a time, through deflate.
    """
    array = values.array.transpose("date", ..., missing_dims="ignore")
    dated = "date" in array.dims
    numbers = array.to_numpy()
    numbers = (numbers if kept is None else numbers[kept]) if dated else numbers[None]
    changed = changed_rows(numbers)
    counts = np.rint(numbers[changed].reshape(changed.sum(), -1).astype(float) * 10**values.decimals)
    known = np.abs(counts) < _LARGEST_CODE
    least = int(counts.min(where=known, initial=0)) - 1
    codes = np.where(known, counts - least, 0).astype(np.int64)
    steps: Ints = np.diff(codes, axis=0, prepend=0)
    zigzag = np.ascontiguousarray(((steps << 1) ^ (steps >> 63)).T, "<u8").ravel()
    planes = max(1, (int(zigzag.max(initial=0)).bit_length() + 7) // 8)
    # These bytes are noise with runs of zeros: searching them for repeated strings costs time and gains nothing.
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    content = deflate.compress(zigzag.view(np.uint8).reshape(-1, 8)[:, :planes].T.tobytes()) + deflate.flush()
    description = {
        "axes": [axis for axis in array.dims if axis != "date"],
        "shape": numbers.shape[1:],
        "rows": (changed.cumsum() - 1).tolist() if dated else None,
        "least": least,
        "largest": int(codes.max(initial=0)),
        "planes": planes,
        "decimals": values.decimals,
        "labels": values.labels,
        "length": len(content),
    }
    return description, content


@dataclass
class Pack:
    """Views that share their dates and their numbers, as plain JSON and bytes."""

    kept: Ints | None
    views: list[dict[str, Any]] = field(default_factory=list)
    arrays: list[dict[str, Any]] = field(default_factory=list)
    content: bytearray = field(default_factory=bytearray)
    _positions: dict[Values, int] = field(default_factory=dict)

    def _store(self, values: Values) -> int:
        if values not in self._positions:
            description, content = encode(values, self.kept)
            self._positions[values] = len(self.arrays)
            self.arrays.append(description)
            self.content += content
        return self._positions[values]

    def _refer(self, pick: Pick) -> dict[str, Any]:
        order = self._store(pick.order) if pick.order else None
        return {"pick": self._store(pick.values), "along": pick.along, "at": pick.at, "order": order}

    def add(self, view: View) -> None:
        parts = vars(view) | {"table": [vars(column) for column in view.table]}
        self.views.append(substitute(parts, self._refer))


def pack(views: Sequence[View], kept: Ints | None = None) -> Pack:
    """Pack `views` on the `kept` positions of their date axis, or on all."""
    packed = Pack(kept)
    for view in views:
        packed.add(view)
    return packed
