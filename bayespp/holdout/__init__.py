"""Folds, held-out scores, and the ways in which real data departs from Poisson's."""

from bayespp.holdout._dispersion import Dispersion, cell_dispersion, measure_dispersion
from bayespp.holdout._folds import choose_scheme, interleave, make_folds, scoring_grid
from bayespp.holdout._noise import Noise, learn_noise

__all__ = [
    "Dispersion",
    "Noise",
    "cell_dispersion",
    "choose_scheme",
    "interleave",
    "learn_noise",
    "make_folds",
    "measure_dispersion",
    "scoring_grid",
]
