"""The narrowest stretch of a pointwise band that holds whole draws."""

from collections.abc import Iterable

import numpy as np

from bayespp._types import Array

_SPLITS = 21  # of the misses between the two sides, whose widths are compared


def narrowest_envelope(band: Array, batches: Iterable[Array], prob: float, log: bool) -> Array:
    """Lower and upper ends that hold a new draw with probability `prob`.

    `band` has rows of the pointwise lower end, upper end and mean, and each side is stretched away
    from the mean, on the log scale if `log`. The draws that may be missed go to whichever side
    they narrow more, which for a skewed law is nearly all to the upper; one that leaves by both
    sides counts once.
    """
    lower, upper, centre = np.log(band) if log else band
    # A skewed law can put its mean at or beyond an end of the band.
    centre = centre.clip(0.75 * lower + 0.25 * upper, 0.25 * lower + 0.75 * upper)
    reach = np.array([centre - lower, upper - centre])
    scale, worst = np.where(reach > 0, reach, np.inf), []
    for batch in batches:
        away = (np.log(np.maximum(batch, 1e-300)) if log else batch) - centre
        worst.append([(-away / scale[0]).max(axis=1), (away / scale[1]).max(axis=1)])
    below, above = np.concatenate(worst, axis=1).clip(min=1)
    order = np.argsort(-below)
    # Each end lies on a draw, which costs a miss among new ones, and the choice of a split gains
    # about one more by luck. So three fewer are missed than the share allows.
    allowed = max(int((1 - prob) * (order.size + 1)) - 3, 0)
    floor = 0 if (band >= 0).all() else -np.inf

    def ends(missed_below: int) -> Array:
        rest = order[missed_below:]
        stretch = -below[rest[0]], np.sort(above[rest])[missed_below - allowed - 1]
        found = centre + np.array(stretch)[:, None] * reach
        return np.exp(found.clip(max=700)) if log else found.clip(min=floor)

    splits = np.unique(np.linspace(0, allowed, _SPLITS).astype(int))
    return min(map(ends, splits), key=lambda found: np.sum(found[1] - found[0]))


def with_skew(mean: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Raise an envelope whose variance was taken from the counts, and so is least where they fell.

    The upper end is that of the square root, whose variance does not depend on the rate. Near a
    rate of zero that would grow without limit, so the reach grows by half at the most.
    """
    reach = (upper - mean).clip(min=0)
    return lower, upper + reach**2 / (4 * np.maximum(mean, reach / 2)).clip(min=1e-300)
