"""A log-Gaussian Matérn field on a grid of any dimension, in a basis of cosines."""

import itertools

import numpy as np
from scipy.linalg import lapack

from bayespp._types import Array
from bayespp.smoothers._spatial._blur import along_axes

_MARGIN = 0.15  # of each side: a cosine is flat at its ends, so those lie outside the window
_MAX_COSINES = 900
_MAX_STEPS = 60
_LEVEL_VARIANCE = 25.0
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


def fit_matern(counts: Array, expected: Array, shares: list[Array]) -> tuple[Array, Array, bool]:
    """The mean and variance of counts over `expected`, and whether they converged.

    The log rate has a Gaussian variational posterior. Each round takes Newton steps in it, and one
    scoring step in the settings: the logs of the variance, the smoothness and each length scale.
    """
    basis = Cosines(shares, int(np.clip(11 * np.sqrt(counts.sum()), 60, _MAX_COSINES)))
    counts = counts + 0.5 * expected / expected.sum()  # Jeffreys's half event
    size = basis.index.size
    coefficients, settings = np.zeros(size), _hyperprior(counts.ndim)[0]
    field, variance = np.zeros((2, *counts.shape))
    pace, previous = 1.0, np.zeros(settings.size)
    for _ in range(_MAX_STEPS):
        prior = np.append(_LEVEL_VARIANCE, np.exp(_spectrum(basis, settings)))
        hessian = basis.gram(expected * np.exp(field + variance / 2))
        hessian[np.diag_indices(size)] += 1 / prior
        root, _ = lapack.dpotrf(hessian, lower=1, overwrite_a=1, clean=0)
        covariance, _ = lapack.dpotri(root, lower=1)
        variance = (variance + 3 * basis.variance(covariance).clip(max=_MAX_VARIANCE)) / 4
        moved = 0.0
        for _ in range(3):  # the factor is the costly part, so it serves several steps
            fitted = expected * np.exp(field + variance / 2)
            score = basis.project(counts - fitted) - coefficients / prior
            step, _ = lapack.dpotrs(root, score, lower=1)
            move = basis.field(step)
            length = _step_length(counts, fitted, move, coefficients, step, prior)
            coefficients, field = coefficients + length * step, field + length * move
            moved = max(moved, step @ score)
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
    return mean, mean**2 * np.expm1(variance), bool(converged)


def _scoring_step(
    basis: Cosines, settings: Array, surprise: Array, learned: Array
) -> tuple[Array, Array]:
    """The gradient of the settings' log posterior, and Fisher's step along it."""
    centre, precision = _hyperprior(len(basis.frequencies))
    surprise, learned = surprise[1:], learned[1:]
    nudged = [_spectrum(basis, settings + nudge) for nudge in 1e-4 * np.eye(settings.size)]
    slopes = (np.array(nudged) - _spectrum(basis, settings)) / 1e-4
    gradient = slopes @ (surprise - learned) / 2 - precision @ (settings - centre)
    information = (slopes * learned * (learned + surprise) / 4) @ slopes.T
    return gradient, np.linalg.solve(information + precision, gradient)


def _step_length(
    counts: Array, fitted: Array, move: Array, coefficients: Array, step: Array, prior: Array
) -> float:
    length = min(1.0, 4 / max(move.max(), 1e-9))
    for _ in range(30):
        gain = length * np.vdot(counts, move) - np.vdot(fitted, np.expm1(length * move))
        if gain >= length * (step / prior) @ (coefficients + length * step / 2):
            break
        length /= 2
    return length
