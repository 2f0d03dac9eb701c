"""The chunks and metadata of one Zarr 3 array.

They are encoded here, and not by the zarr package, because it has no conditional write: without one, two workers
could not share a chunk. The tests read every kind of array back through zarr and xarray.
"""

import gzip
import itertools
import json
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from vinestress.arrays import Ints, Mask
from vinestress.cube.storage import Storage
from vinestress.errors import VinestressError

Array = NDArray[Any]

# Every write of some cells rewrites their chunks, and every series reads a chunk for each span of dates. These sizes
# keep the first to some milliseconds, and the second to some dozens of objects for sixteen years.
_CHUNK_BYTES = 2**18
_MOST_SWEEP_DATES = 64
# A what-if is written one date and a few scenarios at a time. Its status is read whole, so has wider chunks.
_MOST_WHATIF_DATES = 8
_SCENARIOS = 32
_STATUS_SCENARIOS = 1024
CHUNKS_AT_ONCE = 32

_REMEDY = "Restore it from a backup, or sweep into a new cube."
_LEVEL = 1
_ZSTD = Zstd(level=_LEVEL, checksum=True)
_ZSTD_CODEC = {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": True}}
_BYTES_CODEC = {"name": "bytes", "configuration": {"endian": "little"}}


def chunk_shape(sizes: Mapping[str, int], dtype: str) -> tuple[int, ...]:
    """A power of two of dates, a fixed number of scenarios, and the whole of every other axis."""
    shape = dict(sizes, date=1)
    if "scenario" in shape:
        shape["scenario"] = _STATUS_SCENARIOS if dtype == "int8" else _SCENARIOS
    fitting = max(_CHUNK_BYTES // (math.prod(shape.values()) * np.dtype(dtype).itemsize), 1)
    shape["date"] = min(2 ** int(math.log2(fitting)), _MOST_WHATIF_DATES if "scenario" in shape else _MOST_SWEEP_DATES)
    return tuple(shape.values())


def _as_index(axis: Ints) -> slice | Ints:
    run = len(axis) == 1 or (len(axis) > 1 and (axis[1:] - axis[:-1] == 1).all())
    return slice(int(axis[0]), int(axis[-1]) + 1) if run else axis


def _combine(indices: Sequence[slice | Ints]) -> tuple[Any, ...]:
    if sum(not isinstance(index, slice) for index in indices) <= 1:
        return tuple(indices)
    return np.ix_(*(np.arange(index.start, index.stop) if isinstance(index, slice) else index for index in indices))


def outer(positions: Sequence[Ints]) -> tuple[Any, ...]:
    """The index for every combination of `positions`, as slices where that is possible, which is much faster."""
    return _combine([_as_index(axis) for axis in positions])


@dataclass(frozen=True)
class Part:
    """Some positions that share a chunk: where they are in the chunk, and where in the array that was asked for."""

    key: str
    inside: tuple[Any, ...]
    outside: tuple[Any, ...]


@dataclass(frozen=True)
class Grid:
    """How one array is cut into chunks. `separator` is "." or "/", which gives it two sets of keys to move between."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    separator: str = "."

    @property
    def fill(self) -> float:
        return np.nan if self.dtype.startswith("float") else 0

    @property
    def prefix(self) -> str:
        return f"{self.name}/c{self.separator}"

    def everything(self) -> list[Ints]:
        return [np.arange(size) for size in self.shape]

    def parts(self, positions: Sequence[Ints]) -> Iterator[Part]:
        """Split every combination of `positions` by chunk. A position of -1 is in none."""
        axes = []
        for axis, size in zip(positions, self.chunks, strict=True):
            numbers = axis // size
            groups = ((number, np.flatnonzero(numbers == number)) for number in sorted(set(numbers.tolist()) - {-1}))
            axes.append([(str(number), _as_index(axis[where] % size), _as_index(where)) for number, where in groups])
        for combination in itertools.product(*axes):
            names, inside, outside = zip(*combination, strict=True)
            yield Part(self.prefix + self.separator.join(names), _combine(inside), _combine(outside))

    def encode(self, chunk: Array, epoch: int = 0) -> bytes:
        if self.dtype == "string":
            return bytes(_ZSTD.encode(VLenUTF8().encode(chunk)))
        raw = chunk.astype(np.dtype(self.dtype).newbyteorder("<"), copy=False).tobytes()
        # A status chunk carries the cube's epoch in gzip's time field. Clearing it thus changes its bytes even where
        # its cells were pending already, and a write that a left-over worker has prepared from old data must fail.
        return gzip.compress(raw, _LEVEL, mtime=epoch) if self.dtype == "int8" else bytes(_ZSTD.encode(raw))

    def decode(self, data: bytes | None, key: str) -> Array:
        if data is None:
            return np.full(self.chunks, self.fill, self.dtype)
        try:
            raw = gzip.decompress(data) if self.dtype == "int8" else _ZSTD.decode(data)
            return np.frombuffer(raw, np.dtype(self.dtype).newbyteorder("<")).reshape(self.chunks).astype(self.dtype)
        except (RuntimeError, ValueError, OSError, EOFError, zlib.error):
            raise VinestressError(f"The cube's chunk {key} is damaged. {_REMEDY}") from None

    def read(self, storage: Storage, positions: Sequence[Ints], required: Mask | None = None) -> Array:
        """The values at every combination of `positions`, with the fill value where nothing is stored.

        It is an error if nothing is stored for a value that `required` marks.
        """
        values = np.full([len(axis) for axis in positions], self.fill, self.dtype)
        for parts in batches(self.parts(positions)):
            for part, item in zip(parts, storage.read([part.key for part in parts]), strict=True):
                if item is not None:
                    values[part.outside] = self.decode(item.data, part.key)[part.inside]
                elif required is not None and required[part.outside].any():
                    raise VinestressError(f"The cube's chunk {part.key} is missing. {_REMEDY}")
        return values

    def metadata(self, attributes: Mapping[str, Any]) -> bytes:
        codecs = {
            "string": [{"name": "vlen-utf8", "configuration": {}}, _ZSTD_CODEC],
            "int8": [{"name": "bytes"}, {"name": "gzip", "configuration": {"level": _LEVEL}}],
        }
        array = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": self.separator}},
            "fill_value": "" if self.dtype == "string" else "NaN" if np.isnan(self.fill) else 0,
            "codecs": codecs.get(self.dtype, [_BYTES_CODEC, _ZSTD_CODEC]),
            "dimension_names": self.dims,
            "attributes": dict(attributes),
        }
        return json.dumps(array, indent=1).encode()


def batches(parts: Iterator[Part]) -> Iterator[list[Part]]:
    """Enough chunks at a time to hide a store's latency, and few enough to hold in memory."""
    while batch := list(itertools.islice(parts, CHUNKS_AT_ONCE)):
        yield batch


def group_metadata(attributes: Mapping[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": dict(attributes)}).encode()
