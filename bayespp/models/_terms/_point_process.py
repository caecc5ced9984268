"""The terms and the likelihood as parts of a user's own PyMC model."""

from typing import Any

import numpy as np

from bayespp._checks import check_choice, check_integer
from bayespp._types import Array
from bayespp.data import Counts, Observations, TimeData
from bayespp.models._additive._likelihood import choose_likelihood
from bayespp.models._additive._log_rate import size_terms
from bayespp.models._additive._model import Additive
from bayespp.models._additive._noise import GROWTH
from bayespp.models._backend._prior import read_priors
from bayespp.models._cells._grid import MOST_CELLS, CellGrid
from bayespp.models._terms._gamma_mixed import GammaMixed


class PointProcess:
    """Data on cells, whose terms and likelihood go inside your own ``with pm.Model():``.

    Parameters
    ----------
    data : Events, Counts or Points
    bins : int, optional
        The number of cells. By default the bins of `Counts`, 1,024 in time and 4,096 in space.
    name : str, optional
        A prefix for variables and dims, so that one model can hold several processes.

    Attributes
    ----------
    centres, counts, exposure
        Of each observed cell: its time or row of coordinates, its count over all trials, and what
        multiplies the rate to give the mean of that count.

    See Also
    --------
    Sum : Its `build` gives a whole model to extend.

    Examples
    --------
    >>> import bayespp as bp, pymc as pm
    >>> process = bp.models.PointProcess(bp.simulate.poisson(20.0, (0, 10), seed=0), bins=100)
    >>> with pm.Model() as model:
    ...     jump = pm.Normal("jump") * (process.centres > 5)
    ...     counts = process.observe(process.log_rate(bp.models.Trend()) + jump)
    >>> model.free_RVs
    [jump, slope, intercept]
    """

    def __init__(self, data: Any, bins: int | None = None, *, name: str | None = None) -> None:
        if not isinstance(data, Observations):
            raise ValueError(f"Give Events, Counts or Points, not {type(data).__name__}.")
        usual = MOST_CELLS if isinstance(data, Counts) else 1024 if len(data.bounds) == 1 else 4096
        bins = check_integer("bins", usual if bins is None else bins, 1, MOST_CELLS)
        self._grid = CellGrid.choose(data, bins, bins)
        self._prefix = f"{name}_" if name else ""

    @property
    def centres(self) -> Any:
        in_time = isinstance(self._grid.data, TimeData)
        return (self._grid.labels() if in_time else self._grid.centres).copy()

    @property
    def counts(self) -> Array:
        return self._grid.counts.copy()

    @property
    def exposure(self) -> Array:
        return self._grid.exposure.copy()

    def log_rate(self, terms: Any, *, intercept: bool = True) -> Any:
        """Add a term or a sum of terms to the open model, and return its value in each cell.

        With ``intercept=False`` the terms come alone, for a model that has its own. Any of the
        terms' priors may be a variable of your model, as when several processes share a scale.
        """
        if not isinstance(terms, Additive) or terms.named(curves=False):
            raise ValueError(
                f"{terms!r} is not a curve. Give terms such as bp.models.Wavelet() here, and any "
                "GammaMixed to `observe`, as gain=."
            )
        if terms.grouped:
            raise ValueError(
                "PointProcess sums its trials, so it has no groups. Extend the model that "
                "`build` gives, or make a PointProcess for each group."
            )
        if terms.bins or terms.overdispersion:
            raise ValueError("Give `bins` to PointProcess and `overdispersion` to `observe`.")
        data = self._grid.data
        for term in terms.parts:
            term.require(data, term.takes)
        plan = size_terms(data, terms.named(), False, lambda _: self._grid)
        return plan.tensor(terms.priors, self._prefix, intercept)

    def observe(
        self,
        log_rate: Any,
        *,
        overdispersion: bool = False,
        gain: GammaMixed | None = None,
        priors: Any = None,
    ) -> Any:
        """Add the observed ``counts`` to the open model.

        Parameters
        ----------
        log_rate : tensor
            One value, or one for each observed cell.
        overdispersion : bool
            Let counts have a learned multiple of the Poisson variance.
        gain : GammaMixed, optional
            Give each trial a gain.
        priors : dict, optional
            Replaces the prior of ``"overdispersion"`` or ``"dispersion_growth"``.
        """
        import pytensor.tensor as pt

        check_choice("overdispersion", overdispersion, (True, False))
        if gain is not None and not isinstance(gain, GammaMixed):
            raise ValueError(f"gain={gain!r} must be bp.models.GammaMixed(), or left out.")
        priors = read_priors(priors)
        for name in (priors or {}).keys() - (
            {"overdispersion", GROWTH} if overdispersion else set()
        ):
            raise ValueError(f"These counts have no prior {name!r}. Give a term's to the term.")
        log_rate, size = pt.as_tensor(log_rate), self._grid.observed.size
        if log_rate.type.shape not in ((), (1,), (None,), (size,)):
            raise ValueError(
                f"The log rate has shape {log_rate.type.shape}. Give one value for each of the "
                f"{size} `centres`."
            )
        if gain is not None:
            gain.require(self._grid.data, gain.takes)
        name = self._prefix + (getattr(gain, "name", None) or "gain")
        law = choose_likelihood(self._grid, priors, overdispersion, gain, name, self._prefix)
        return law.observe(log_rate + np.zeros(size))
