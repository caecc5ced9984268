"""The pilot for thousands of functions in space, whose dense algebra would outlast the sampling."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from bayespp._types import Array
from bayespp.models._cells._design import Design
from bayespp.models._reparam._pilot import Alternation, Guide, Regression

_COUPLED = 1024  # functions that keep their correlations: twice as many as the whitening undoes


def is_large(design: Design) -> bool:
    return len(design.factors) > 1 and design.size > 1.5 * _COUPLED


class LargeRegression(Regression):
    """The mode is exact, but the finer functions of the last design are taken as uncorrelated.

    The data say little of each of those, so their posterior is near their independent priors.
    """

    def __init__(self, cells: Any, designs: Sequence[Design]) -> None:
        super().__init__(cells, designs)
        *others, last = designs
        shape = [factor.shape[1] for factor in last.factors]
        kept = np.ceil(np.multiply(shape, (_COUPLED / last.size) ** (1 / len(shape)))).astype(int)
        coarse = [factor[:, :n] for factor, n in zip(last.factors, kept, strict=True)]
        self.coarse = Regression(cells, [*others, Design(coarse, last.index)])
        self.squares = Design([factor**2 for factor in last.factors], last.index)
        self.own = np.ravel_multi_index(tuple(np.indices(kept)), shape).ravel()
        start = self.blocks[-1].start
        self.coupled = np.append(np.arange(start), start + self.own)
        self.diagonal = np.ones(self.mode.size)

    def solve(self, weights: Array, sd: Array, gradient: Array) -> Array:
        """By conjugate gradients, with the approximate precision as the preconditioner."""
        coupled, last, shape = self.coupled, self.blocks[-1], (sd.size, sd.size)
        self.coarse.solve(weights, sd[coupled], gradient[coupled])
        self.diagonal[last] = 1 + sd[last] ** 2 * self.squares.sums(weights)

        def precision(x: Array) -> Array:
            return x + sd * self.score(weights * self.log_rate(sd * x))

        def roughly_solve(x: Array) -> Array:
            solved = x / self.diagonal
            solved[coupled] = cho_solve((self.coarse.factor, True), x[coupled], check_finite=False)
            return solved

        exact, rough = (LinearOperator(shape, f, dtype=float) for f in (precision, roughly_solve))
        return cg(exact, gradient, rtol=1e-3, maxiter=200, M=rough)[0]

    def variances(self) -> Array:
        variances = 1 / self.diagonal
        variances[self.coupled] = self.coarse.variances()
        return variances

    def guides(self, found: Alternation) -> list[Guide]:
        self.coarse.mode = self.mode[self.coupled]
        *others, coarse = self.coarse.guides(found._replace(sd=found.sd[self.coupled]))
        last = self.blocks[-1]
        root = np.diag(found.sd[last] / np.sqrt(self.diagonal[last]))
        root[np.ix_(self.own, self.own)] = coarse.root
        regression = np.zeros((len(root), coarse.regression.shape[1]))
        regression[self.own] = coarse.regression
        whole: dict[str, Any] = {"mode": self.mode[last], "sd": found.sd[last]}
        return [*others, dataclasses.replace(coarse, root=root, regression=regression, **whole)]
