"""Find the fits in a sweep's cube that a later question can use instead of fitting again."""

from typing import Any

from vinestress.cube import cube_spec, open_cube, read_fits
from vinestress.errors import VinestressError
from vinestress.spec import Spec
from vinestress.sweep.periods import Period


def matching_fits(spec: Spec, period: Period) -> dict[str, Any]:
    """The stored fits of `period` that were made from the same data with the same options as the completed `spec`."""
    try:
        made_with = cube_spec(open_cube(spec.store))
        stored = read_fits(spec.store, period.dates[-1])
    except VinestressError:
        return {}
    if stored is None or stored.fingerprint != period.fingerprints()[0] or made_with.margins != spec.margins:
        return {}
    same = [f"copula/{label}" for label, table in spec.model.items() if made_with.model.get(label) == table]
    return {name: stored.fits[name] for name in ("margins", *same) if name in stored.fits}
