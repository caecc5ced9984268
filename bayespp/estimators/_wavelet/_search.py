"""Choosing levels and threshold by cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.basis._wavelet import support_length
from bayespp.basis._wavelet_pyramid import analyse
from bayespp.data._base import Observations
from bayespp.data._time._counts import Counts
from bayespp.estimators._wavelet._rules import TESTS, Recipe
from bayespp.stats._multiscale._lattice import DyadicGrid

DEVIATIONS = {"hard": (4, 3.5, 3, 2.5, 2), "tukey": (3, 2.5, 2, 1.5, 1), "soft": (2.5, 2, 1.5, 1)}
MAX_SHIFTS = 5  # more change the estimate's error too little to change the choice
_MAX_CELLS = 2**16
_CAUTION = 1.0  # a few chance clusters can favour a very fine level


def finest_level(data: Any, wavelet: str) -> int:
    """The last level worth trying: about one event a cell, and no finer than bins or rounding."""
    ndim, support = len(data.bounds), support_length(wavelet)
    side = min(2 * data.n_events, _MAX_CELLS / np.sqrt(support) ** ndim) ** (1 / ndim)
    if isinstance(data, Counts):
        side = min(side, 2 * data.lattice.size - 3)
    return max(0, int(np.log2(max(side / support, 1)) + 1e-9) - 1)


def rule_choices(dispersion: float) -> list[dict[str, Any]]:
    """Every rule, with thresholds on the scale of the data's own noise."""
    choices: list[dict[str, Any]] = [
        {"threshold": name, "deviations": round(multiple * float(np.sqrt(dispersion)), 2)}
        for name, multiples in DEVIATIONS.items()
        for multiple in multiples
    ]
    return choices + [{"threshold": name} for name in TESTS] + [{"threshold": None}]


def held_out_error(
    dyadic: DyadicGrid,
    splits: Sequence[Sequence[tuple[Observations, Observations]]],
    noise: Array | None,
    nonnegative: bool,
) -> Callable[[Recipe], Array]:
    """The squared error of a recipe against each held-out fold, up to a constant: a row a split."""
    folds = [fold for split in splits for fold in split]
    train, held = ([part.cells(dyadic.axes) for part in side] for side in zip(*folds, strict=True))
    exposure = np.array([cells.exposure.ravel() for cells in train])
    events = dyadic.measure([cells.counts for cells in train])
    known = None if noise is None else dyadic.measure(exposure * noise)
    pyramids = [analyse(coverage, events, known) for coverage in dyadic.cover(exposure)]
    weight = np.array([cells.exposure.ravel() for cells in held])
    counts = np.array([cells.counts.ravel() for cells in held]) - weight * (
        0 if noise is None else noise
    )
    designs = [lattice.design(dyadic.centres, dyadic.top) for lattice in dyadic.lattices]

    @cache
    def error(recipe: Recipe) -> Array:
        rate = np.zeros(weight.shape)
        for pyramid, design in zip(pyramids, designs, strict=True):
            coefficients = recipe.apply(pyramid, dyadic)
            for _ in range(dyadic.fine - recipe.fine):
                coefficients = pyramid.lattice.merge(coefficients[:, None])
            rate += (design @ coefficients.reshape(len(rate), -1).T).T / len(designs)
        rate = rate.clip(min=0) if nonnegative else rate
        return np.einsum("ij,ij->i", rate, weight * rate - 2 * counts).reshape(len(splits), -1)

    return error


def last_useful_level(error: Callable[[Recipe], Array], last: int, dispersion: float) -> int:
    """The `fine` at which the linear or the hard estimate does best, whichever is higher."""
    deviations = 3 * float(np.sqrt(dispersion))
    return max(
        int(np.argmin([error(Recipe(0, j, rule, deviations, 0.05)).sum() for j in range(last + 1)]))
        for rule in (None, "hard")
    )


def search(
    error: Callable[[Recipe], Array],
    start: Recipe,
    rules: Sequence[dict[str, Any]],
    coarse: Sequence[int],
    fine: Sequence[int],
) -> Recipe:
    """Improve one setting at a time, from both a thresholded and a linear start."""

    def best(recipes: Sequence[Recipe], caution: float = 0.0) -> Recipe:
        """The first, so the simplest, that is within `caution` standard errors of the least."""
        recipes = [recipe for recipe in recipes if recipe.coarse <= recipe.fine]
        errors = np.array([error(recipe) for recipe in recipes])
        excess = errors - errors[errors.sum(axis=(1, 2)).argmin()]
        # Further splits hold the same data, so the standard error is that of one.
        slack = caution * excess.std(axis=(1, 2)) / np.sqrt(max(excess.shape[2] - 1, 1))
        close = excess.mean(axis=(1, 2)) <= slack + 1e-12 * np.abs(errors).max()
        return recipes[int(np.argmax(close))]

    def descend(recipe: Recipe) -> Recipe:
        for _ in range(3):
            recipe = best([replace(recipe, **rule) for rule in rules])
            recipe = best([replace(recipe, fine=level) for level in fine], _CAUTION)
            recipe = best([replace(recipe, coarse=level) for level in coarse])
        return recipe

    start = replace(start, coarse=coarse[0], fine=fine[-1])
    smooth = best([replace(start, fine=level, **rules[-1]) for level in fine])
    return best([descend(smooth), descend(start)])
