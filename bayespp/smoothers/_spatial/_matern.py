"""A log-Gaussian Matérn field on a grid of any dimension, in a basis of cosines."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayespp._numerics._newton import maximise
from bayespp._types import Array
from bayespp.smoothers._spatial._blur import along_axes

_MARGIN = 0.15  # of each side: a cosine is flat at its ends, so those lie outside the window
_MAX_COSINES = 900  # bounds the cost, which is cubic in them
_MAX_STEPS = 60  # rounds; about ten are usual
_LEVEL_VARIANCE = 25.0  # a vague prior for the constant
_MAX_VARIANCE = 6.0  # of the log rate: far from any data, a log-normal mean would run away


class Cosines:
    """The `size` products of cosines of lowest frequency, on cells that count as square.

    A product of two cosines is a sum of two, so one transform of the weights gives a whole
    Hessian, and one of a covariance matrix gives the variance in every cell.
    """

    def __init__(self, shares: list[Array], size: int) -> None:
        shape = np.array([share.size for share in shares])
        every = np.indices(np.minimum(shape, 160)).reshape(shape.size, -1)
        waves = every * (shape.max() / shape)[:, None]
        lowest = np.argsort((waves**2).sum(axis=0), kind="stable")[:size]
        orders = every[:, lowest]
        self.frequencies = np.pi * waves[:, lowest] / (1 + 2 * _MARGIN)
        self.multiplicity = 2.0 ** (orders > 0).sum(axis=0)
        self.shape = tuple(2 * orders.max(axis=1) + 1)
        self.matrices = [
            np.cos(np.pi * np.outer((share + _MARGIN) / (1 + 2 * _MARGIN), np.arange(n)))
            for share, n in zip(shares, self.shape, strict=True)
        ]
        self.index = np.ravel_multi_index(tuple(orders), self.shape)
        self.lower = np.tril_indices(lowest.size)
        a, b = orders[:, self.lower[0]], orders[:, self.lower[1]]
        self.pairs = [
            np.ravel_multi_index(choice, self.shape)
            for choice in itertools.product(*zip(a + b, np.abs(a - b), strict=True))
        ]
        self.packed = self.lower[0] + lowest.size * self.lower[1]  # in Fortran order
        self.twice = np.where(self.lower[0] == self.lower[1], 1.0, 2.0) / len(self.pairs)

    def _analyse(self, values: Array) -> Array:
        return along_axes([matrix.T for matrix in self.matrices], values).ravel()

    def _synthesise(self, index: Array, weights: Array) -> Array:
        return np.bincount(index, weights, int(np.prod(self.shape)))

    def project(self, values: Array) -> Array:
        return self._analyse(values)[self.index]

    def field(self, coefficients: Array) -> Array:
        return along_axes(
            self.matrices, self._synthesise(self.index, coefficients).reshape(self.shape)
        )

    def gram(self, weights: Array) -> Array:
        """The lower triangle of the weighted products of the basis."""
        spectrum = self._analyse(weights) / len(self.pairs)
        gram = np.zeros(self.index.size**2)
        gram[self.packed] = sum(spectrum[pair] for pair in self.pairs)
        return gram.reshape(self.index.size, -1).T

    def variance(self, covariance: Array) -> Array:
        """The field's variance, from the lower triangle of the coefficients' covariance."""
        entries = covariance.ravel(order="F")[self.packed] * self.twice
        spectrum = sum(self._synthesise(pair, entries) for pair in self.pairs)
        return along_axes(self.matrices, np.reshape(spectrum, self.shape)).clip(min=0)


def _spectrum(basis: Cosines, settings: Array) -> Array:
    """The log prior variance of each coefficient but the constant."""
    ndim, smoothness = len(basis.frequencies), np.exp(settings[1])
    squares = np.exp(2 * settings[2:]) @ basis.frequencies[:, 1:] ** 2
    shape = np.log(basis.multiplicity[1:]) - (smoothness + ndim / 2) * np.log1p(
        squares / (2 * smoothness)
    )
    shape -= shape.max()
    return np.maximum(settings[0] + shape - np.log(np.exp(shape).sum()), -30.0)


def _hyperprior(ndim: int) -> tuple[Array, Array]:
    """The mean and precision of the settings. The plane's two length scales are held close."""
    covariance = np.diag([9.0, 1.5, 0.1, 0.1, 2.0][: 2 + ndim])
    covariance[2:, 2:] += 2.0
    return np.log([0.3, 3.0, *[0.25] * ndim]), np.linalg.inv(covariance)


class Field(NamedTuple):
    mean: Array  # of counts over their expected number
    variance: Array
    settings: Array
    converged: bool


def fit_matern(
    counts: Array, expected: Array, shares: list[Array], settings: Array | None = None
) -> Field:
    """The field, with its settings searched for from `settings` if those are given.

    The log rate has a Gaussian variational posterior. Each round takes Newton steps in it, and one
    scoring step in the settings: the logs of the variance, the smoothness and each length scale.
    """
    basis = Cosines(shares, int(np.clip(11 * np.sqrt(counts.sum()), 60, _MAX_COSINES)))
    counts = counts + 0.5 * expected / expected.sum()  # Jeffreys's half event
    size = basis.index.size
    coefficients = np.zeros(size)
    settings = _hyperprior(counts.ndim)[0] if settings is None else settings
    field, variance = np.zeros((2, *counts.shape))
    pace, previous = 1.0, np.zeros(settings.size)
    for _ in range(_MAX_STEPS):
        prior = np.append(_LEVEL_VARIANCE, np.exp(_spectrum(basis, settings)))
        hessian = basis.gram(expected * np.exp(field + variance / 2))
        hessian[np.diag_indices(size)] += 1 / prior
        root, _ = lapack.dpotrf(hessian, lower=1, overwrite_a=1, clean=0)
        covariance, _ = lapack.dpotri(root, lower=1)
        variance = (variance + 3 * basis.variance(covariance).clip(max=_MAX_VARIANCE)) / 4
        coefficients, moved = _climb(
            basis, counts, expected * np.exp(variance / 2), prior, root, coefficients
        )
        field = basis.field(coefficients)
        gradient, change = _scoring_step(
            basis, settings, coefficients**2 / prior, 1 - covariance.diagonal() / prior
        )
        # Both measure a squared distance in standard errors.
        if converged := moved < 1 + 0.01 * size and change @ gradient < 0.3:
            break
        pace = pace / 2 if previous @ gradient < 0 else min(1.0, 1.2 * pace)
        previous = pace * change / max(1.0, np.abs(change).max())
        settings = settings + previous
    mean = np.exp(field + variance / 2)
    return Field(mean, mean**2 * np.expm1(variance), settings, bool(converged))


def _scoring_step(
    basis: Cosines, settings: Array, squares: Array, learned: Array
) -> tuple[Array, Array]:
    """The gradient of the settings' log posterior, and Fisher's step along it."""
    centre, precision = _hyperprior(len(basis.frequencies))
    squares, learned = squares[1:], learned[1:]
    nudged = [_spectrum(basis, settings + nudge) for nudge in 1e-4 * np.eye(settings.size)]
    jacobian = (np.array(nudged) - _spectrum(basis, settings)) / 1e-4
    gradient = jacobian @ (squares - learned) / 2 - precision @ (settings - centre)
    information = (jacobian * learned * (learned + squares) / 4) @ jacobian.T
    return gradient, np.linalg.solve(information + precision, gradient)


def _climb(
    basis: Cosines, counts: Array, exposure: Array, prior: Array, root: Array, start: Array
) -> tuple[Array, float]:
    """Three steps on one factor of the Hessian, the costly part, and the longest one's square."""
    moved = 0.0

    def log_posterior(coefficients: Array) -> tuple[float, Array]:
        field = basis.field(coefficients)
        fitted = exposure * np.exp(np.minimum(field, 100))
        return np.vdot(counts, field) - fitted.sum() - coefficients**2 @ (0.5 / prior), fitted

    def newton_step(coefficients: Array, fitted: Array) -> tuple[Array, Array]:
        nonlocal moved
        gradient = basis.project(counts - fitted) - coefficients / prior
        step, _ = lapack.dpotrs(root, gradient, lower=1)
        moved = max(moved, step @ gradient)
        return gradient, step

    return maximise(log_posterior, newton_step, start, 1e-6, max_steps=3).estimate, moved
