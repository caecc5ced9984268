"""The model given its variances and a Gaussian site for each count, which is solved exactly."""

from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, lapack

from bayespp._numerics._state_space import Dynamics, Kalman, Scores
from bayespp._types import Array


class Gaussian:
    """``values = columns @ coefficients + the state's signal + noise of precision weight``.

    The filter runs on the columns as well as the values (de Jong, "The diffuse Kalman filter"), so
    coefficients that do not move cost no room in the state.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        columns: Array,
        prior_variances: Array,
        values: Array,
        weight: Array,
        probe: Array | None = None,
    ) -> None:
        self.values, self.weight, self.prior_variances = values, weight, prior_variances
        self.kalman = Kalman(dynamics, weight, probe)
        self._innovations, last, predicted = self.kalman.forward(np.column_stack([values, columns]))
        scaled = self._innovations * np.sqrt(self.kalman.precision)[:, None]
        products, sd = scaled.T @ scaled, np.sqrt(prior_variances)
        precision = products[1:, 1:] * sd * sd[:, None] + np.eye(sd.size)
        # The coefficients' covariance is root @ root.T.
        self.root = sd[:, None] * lapack.dtrtri(cholesky(precision, check_finite=False))[0]
        self.coefficients = self.root @ (products[1:, 0] @ self.root)
        # The first column becomes the residual, and the others independent errors of sd 1.
        self._mix = np.zeros((sd.size + 1, sd.size + 1))
        self._mix[:, 0], self._mix[1:, 1:] = np.append(1, -self.coefficients), -self.root
        self.last_state, self._predicted = last @ self._mix, predicted @ self._mix

    @cached_property
    def scores(self) -> Scores:
        return self.kalman.backward(self._innovations @ self._mix)

    @cached_property
    def information(self) -> tuple[Array, Array, Array, Array]:
        return self.kalman.information()

    def direct(self, columns: Array) -> Array:
        """What columns add to a signal: its mean, then its loading on each independent error."""
        return -(columns @ self._mix[1:])

    def probed(self, columns: Array) -> tuple[Array, Array]:
        """The mean and variance of the probe's signal plus these columns' part."""
        parts = self._predicted + self.scores.correction + self.direct(columns)
        spread = np.einsum("ij,ij->i", parts[:, 1:], parts[:, 1:])
        return parts[:, 0], self.information[3].clip(min=0) + spread

    def cavities(self, used: Array) -> tuple[Array, Array]:
        """The signal's mean and variance in cells that have a weight, given all the others."""
        solved = self.scores.solved
        taken = np.einsum("ij,ij->i", solved[:, 1:], solved[:, 1:])
        precision = (self.information[0] - taken)[used]
        variance = (1 / precision - 1 / self.weight[used]).clip(min=1e-12)
        return self.values[used] - solved[used, 0] / precision, variance

    def inner(self, paths: Array) -> Array:
        """``paths.T @ inv(K) @ paths``, for the covariance K of the values."""
        innovations = self.kalman.forward(paths)[0]
        weighted = innovations * self.kalman.precision[:, None]
        explained = self.root.T @ (self._innovations.T @ weighted)[1:]
        return np.asarray(innovations.T @ weighted - explained.T @ explained)
