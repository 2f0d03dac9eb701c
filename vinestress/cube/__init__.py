"""The cube of results: a Zarr 3 group on a disk or on S3, with the fits, failures and revisions behind it."""

from vinestress.cube.block import Status
from vinestress.cube.lock import CubeLocked, LockLost
from vinestress.cube.reader import CubeChanged, cube_spec, open_cube
from vinestress.cube.records import StoredFits, read_failures, read_fits, read_notes, read_revisions

__all__ = [
    "CubeChanged",
    "CubeLocked",
    "LockLost",
    "Status",
    "StoredFits",
    "cube_spec",
    "open_cube",
    "read_failures",
    "read_fits",
    "read_notes",
    "read_revisions",
]
