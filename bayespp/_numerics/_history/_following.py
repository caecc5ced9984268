"""Following a moving background from the past alone, with a gamma law that slowly forgets."""

import math

import numpy as np

from bayespp._numerics._compiled import kernel
from bayespp._types import Array


@kernel
def _follow(
    step: Array, watching: Array, triggered: Array, settings: Array, state: Array, laws: Array
) -> float:
    prior_shape, prior_rate, memory = settings[0], settings[1], settings[2]
    shape, rate, log_likelihood = state[0], state[1], 0.0
    for i in range(step.size):
        lost = -math.expm1(-step[i] / memory)
        before = shape / rate
        shape += lost * (prior_shape - shape)
        rate += lost * (prior_rate + watching[i] * memory - rate)
        mean = shape / rate
        log_likelihood -= watching[i] * step[i] * math.sqrt(before * mean)
        laws[0, i], laws[1, i] = shape, rate
        if triggered[i] >= 0:
            # The event is the background's with this chance. The mixture's moments are kept.
            share = mean / (mean + triggered[i])
            log_likelihood += math.log(mean + triggered[i])
            kept = (shape + share) / (shape + share * (2 - share))
            shape, rate = (shape + share) * kept, rate * kept
    state[0], state[1] = shape, rate
    return log_likelihood


def follow(
    step: Array, watching: Array, triggered: Array, settings: Array, state: Array
) -> tuple[Array, Array, float]:
    """The gamma law's shape and rate before each row, those after the last, and the log score.

    Each row ends a `step` that `watching` trials saw. `triggered` is the intensity that is not
    the background's at an event, and negative in other rows. `settings` are the shape and rate
    that the law reverts to, and the time that it remembers.
    """
    laws, state = np.empty((2, step.size)), np.array(state, dtype=float)
    return laws, state, _follow(step, watching, triggered, np.array(settings), state, laws)
