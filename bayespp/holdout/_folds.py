"""Splitting data into parts to fit and parts to score."""

import numpy as np

from bayespp._checks import check_choice, check_integer
from bayespp._types import Array, Axes
from bayespp.data import Counts, Observations, TimeData
from bayespp.holdout._dispersion import Dispersion

SCHEMES = ("events", "bins", "trials")


def choose_scheme(dispersion: Dispersion) -> str:
    """Events dealt at random make independent folds only if the data is Poisson given the rate."""
    if dispersion.trials > 1:
        return "trials"
    return "bins" if dispersion.cells > 1 else "events"


def scoring_grid(data: Observations) -> Axes:
    """Cells that all methods are scored on, finer than any could resolve."""
    if isinstance(data, Counts):
        return data.native.axes
    return data.grid(int(np.clip(8 * data.n_events, 1024, 2**16)))


def make_folds(
    data: Observations, folds: int, scheme: str, rng: np.random.Generator
) -> list[tuple[Observations, Observations]]:
    """Pairs of training and held-out data, each with its own exposure and the whole's bounds."""
    check_choice("holdout", scheme, SCHEMES)
    folds = check_integer("folds", folds, 2, 1000)
    if scheme == "events":
        return list(data.deal(folds, rng))
    if scheme == "trials":
        if not isinstance(data, TimeData) or data.n_trials < 2:
            raise ValueError("Holding out trials needs at least two. Hold out 'events' or 'bins'.")
        fold = rng.permutation(data.n_trials) % folds
        return [
            (
                data.keep_trials(np.flatnonzero(fold != k)),
                data.keep_trials(np.flatnonzero(fold == k)),
            )
            for k in np.unique(fold)
        ]
    axes = scoring_grid(data)
    seen = data.cells(axes).exposure > 0
    if seen.sum() < 2:
        raise ValueError("Holding out bins needs at least two. Hold out 'events'.")
    fold = np.full(seen.shape, -1)
    fold[seen] = interleave(int(seen.sum()), folds, rng)
    return [
        (data.keep_cells(axes, fold != k), data.keep_cells(axes, fold == k))
        for k in np.unique(fold[seen])
    ]


def interleave(n: int, folds: int, rng: np.random.Generator) -> Array:
    """Fold numbers in which each run of `folds` holds all, so no fold leaves a long hole."""
    runs = np.tile(np.arange(folds), (-(-n // folds), 1))
    return rng.permuted(runs, axis=1).ravel()[:n]
