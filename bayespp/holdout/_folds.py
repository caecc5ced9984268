"""Splitting data into parts to fit and parts to score."""

import numpy as np
import pandas as pd

from bayespp._checks import check_choice, check_integer
from bayespp._types import Array, Axes
from bayespp.data import Counts, Observations, TimeData
from bayespp.data._space._points import Points
from bayespp.holdout._dispersion import Dispersion

SCHEMES = ("events", "bins", "trials", "blocks", "forward")
ROW_SCHEMES = ("rows", "blocks", "forward")
_MAX_STRETCHES = 2**20  # over all trials, each of which lists its own windows
_SHUFFLES = 50  # of a table's rows, among which the one that strands fewest levels is taken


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
    exposure = data.cells(axes).exposure
    observed = exposure > 0
    n = int(observed.sum())
    if n < 2:
        raise ValueError(f"holdout={scheme!r} needs at least two bins. Hold out 'events'.")
    fold = np.full(observed.shape, -1)
    if scheme == "bins":
        # Whole cells are held out, so events at one instant stay together, in every trial.
        run = 1 if isinstance(data, Counts) else -(-n * data.n_trials // _MAX_STRETCHES)
        run = min(run, max(1, n // 256))
        fold[observed] = np.repeat(interleave(-(-n // run), folds, rng), run)[:n]
    else:
        axis = _block_axis(data, scheme)
        across = tuple(i for i in range(observed.ndim) if i != axis)
        slices = exposure.sum(axis=across, keepdims=True)
        block = _blocks(slices.ravel(), folds + (scheme == "forward")).reshape(slices.shape)
        fold = np.where(observed, block, -1)
    return [
        (data._keep_cells(axes, train), data._keep_cells(axes, test))
        for train, test in _masks(fold, scheme)
    ]


def _block_axis(data: Observations, scheme: str) -> int:
    """Time if there is any, and otherwise the map's longer side."""
    if not isinstance(data, Points) or data.coordinates.clock:
        return len(data.bounds) - 1
    if scheme == "forward":
        raise ValueError("holdout='forward' needs an axis of time. Hold out 'blocks' or 'events'.")
    return int(np.diff(data.bounds[:2]).argmax())


def split_rows(
    table: pd.DataFrame, folds: int, scheme: str, rng: np.random.Generator
) -> list[tuple[Array, Array]]:
    """Pairs of masks for a table's training and held-out rows. Blocks follow the rows' order."""
    check_choice("holdout", scheme, ROW_SCHEMES)
    folds = check_integer("folds", folds, 2, 1000)
    if len(table) < 2:
        raise ValueError("Holding out rows needs at least two. Give a longer table.")
    if scheme != "rows":
        return _masks(_blocks(np.ones(len(table)), folds + (scheme == "forward")), scheme)
    # A level whose rows all fall in one fold cannot be predicted, so such shuffles are avoided.
    rare = [rows for _, column in table.items() for rows in _rare_levels(column, 2 * folds)]
    shuffles = (rng.permutation(len(table)) % folds for _ in range(_SHUFFLES if rare else 1))
    members = np.concatenate([np.empty(0, int), *rare])
    starts = np.cumsum([0, *map(len, rare)])[:-1]

    def lost(fold: Array) -> int:
        low, high = (end.reduceat(fold[members], starts) for end in (np.minimum, np.maximum))
        return int((low == high).sum())

    return _masks(min(shuffles, key=lost), scheme)


def _rare_levels(column: pd.Series, most: int) -> list[Array]:
    """The rows of each value that is on few rows, if the column could be a factor."""
    try:
        groups = column.groupby(pd.factorize(column)[0])
    except TypeError:  # lists and the like are no factor
        return []
    if groups.ngroups > len(column) / 2:
        return []
    return [rows for rows in groups.indices.values() if 1 < len(rows) <= most]


def _blocks(exposure: Array, blocks: int) -> Array:
    """Number consecutive cells in runs of near equal exposure."""
    passed = np.cumsum(exposure) - exposure / 2
    return (passed / exposure.sum() * blocks).astype(int)


def _masks(fold: Array, scheme: str) -> list[tuple[Array, Array]]:
    numbers = np.unique(fold[fold >= 0])
    if scheme == "forward":
        return [(fold < k, fold == k) for k in numbers[1:]]
    return [(fold != k, fold == k) for k in numbers]


def interleave(n: int, folds: int, rng: np.random.Generator) -> Array:
    """Fold numbers in which each run of `folds` holds all, so no fold leaves a long hole."""
    runs = np.tile(np.arange(folds), (-(-n // folds), 1))
    return rng.permuted(runs, axis=1).ravel()[:n]
