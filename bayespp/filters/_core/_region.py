"""Values on the cells of a region that does not fill its box."""

from scipy import ndimage

from bayespp._types import Array


def extended(values: Array, inside: Array) -> Array:
    """Give each cell outside the nearest value inside: a rate need not be defined out there."""
    nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    return values[tuple(nearest)]
