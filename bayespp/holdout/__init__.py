"""Folds and held-out scores."""

from bayespp.holdout._dispersion import Dispersion, cell_dispersion, measure_dispersion
from bayespp.holdout._folds import choose_scheme, interleave, make_folds, scoring_grid

__all__ = [
    "Dispersion",
    "cell_dispersion",
    "choose_scheme",
    "interleave",
    "make_folds",
    "measure_dispersion",
    "scoring_grid",
]
