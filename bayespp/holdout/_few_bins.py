"""The evidence that a few counts give about their noise, when their rate is unknown too.

The log rate is a Gaussian process, averaged over its length and height, plus any jumps and spikes
that the counts demand. Each log count is taken as normal about it.
"""

import numpy as np
from scipy.special import logsumexp

from bayespp._types import Array

_HEIGHTS = 10  # variances of the process that are tried, from negligible to ten times the data's
_MOST_SIGNAL = 1e9  # times the noise's variance, beyond which the algebra loses its digits
_BREAKS = 0.4  # each further jump or spike makes a rate this much rarer; set by judgement
_BREAK_SD = 1.5  # of the log of a jump or spike, so that tenfold is not rare


def log_evidence(position: Array, logs: Array, variances: Array, scales: Array) -> Array:
    """For each of `scales`, the log likelihood that `logs` have that many times `variances`."""
    n, sd = logs.size, np.sqrt(variances)
    # Contrasts of the standardised logs, which are free of the overall level.
    basis = np.linalg.qr((1 / sd)[:, None], mode="complete")[0][:, 1:].T / sd
    breaks = np.hstack([np.tri(n)[:, 2:-1], np.eye(n)])
    columns = basis @ np.column_stack([breaks, logs - logs.mean()])
    kernels, log_prior = _kernels(position)
    spectra, vectors = np.linalg.eigh(basis @ kernels @ basis.T)
    least = 0.1 / (1 / variances).sum()
    most = np.clip(10 * logs.var(), 100 * least, _MOST_SIGNAL * variances.min())
    spread = 1 + np.geomspace(least, most, _HEIGHTS)[:, None, None] * spectra.clip(min=0)
    # An axis of models, then of contrasts: first the possible breaks, and last the data.
    white = ((vectors.mT @ columns) / np.sqrt(spread)[..., None]).reshape(-1, *columns.shape)
    constant = (log_prior - np.log(spread).sum(axis=-1) / 2).ravel()
    constant -= np.log(sd).sum() + np.log((1 / variances).sum()) / 2

    found = []
    for taken in range(_most_breaks(n) + 1):  # each round takes out the likeliest break
        df = n - 1 - taken
        residuals, shapes = white[..., -1], white[..., :-1]
        squares = (residuals**2).sum(axis=1)
        found.append(logsumexp(constant[:, None] + _normal(squares[:, None], df, scales), axis=0))
        # Many breaks can hide each other, so the search ends early only if nothing is left.
        if found[-1].max() < np.max(found) - 5 and found[-1].argmax() == 0:
            break
        norms = np.einsum("mij,mij->mj", shapes, shapes)
        usable = norms[0] > 1e-9 * norms[0].max()
        norms = np.where(usable, norms, 1).clip(min=1e-300)
        left = (squares[:, None] - (residuals[:, None] @ shapes)[:, 0] ** 2 / norms).clip(min=0)
        best_scale = (left / (df - 1)).clip(scales[0], scales[-1])
        scores = constant[:, None] - np.log(norms) / 2 + _normal(left, df - 1, best_scale)
        k = np.where(usable, scores.max(axis=0), -np.inf).argmax()
        unit = shapes[..., k] / np.sqrt(norms[:, k, None])
        white = white - unit[..., None] * (unit[:, None] @ white)
        odds = np.log(
            _BREAKS * (taken + 1) / (2 * n) / _BREAK_SD
        )  # any set of as many is as likely
        constant = constant + odds - np.log(norms[:, k]) / 2
    return np.asarray(logsumexp(found, axis=0))


def _most_breaks(bins: int) -> int:
    """A quarter of the bins, or any that leave twelve, from which the noise can still be told."""
    return max(bins // 4, min(bins // 2, bins - 12))


def _normal(squares: Array, df: int, scale: Array) -> Array:
    return np.asarray(-(squares / scale + df * np.log(scale)) / 2)


def _kernels(position: Array) -> tuple[Array, Array]:
    """A straight line, then Matérn's 5/2 at lengths down to two bins, and their log priors."""
    x = (position - position[0]) / np.ptp(position)
    lengths = 2.5 ** -np.arange(max(1, 1 + int(np.log(x.size / 2) / np.log(2.5))))
    apart = np.sqrt(5) * np.abs(x[:, None] - x) / lengths[:, None, None]
    kernels = np.concatenate([np.outer(x, x)[None], (1 + apart + apart**2 / 3) * np.exp(-apart)])
    return kernels, -np.log(2) * np.arange(len(kernels))
