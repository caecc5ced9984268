"""Each group's own copy of a term, pooled by a shared, learned scale."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayespp._types import Array, Axes
from bayespp.data import TimeData
from bayespp.models._additive._basis import Basis, Scales
from bayespp.models._additive._group_rate import separate_scales
from bayespp.models._additive._part import GroupPart
from bayespp.models._additive._sum import Summand
from bayespp.models._additive._term import CurveTerm, Term
from bayespp.models._backend._posterior import Posterior
from bayespp.models._cells._grid import CellGrid
from bayespp.models._reparam._pilot import Evidence, Guide
from bayespp.models._terms._fourier import Fourier
from bayespp.models._terms._gaussian_process import GaussianProcess
from bayespp.models._terms._linear import LinearTerm
from bayespp.models._terms._wavelet._term import Wavelet


@dataclass(frozen=True, repr=False)
class Grouped(Term, GroupPart, tag="models.Grouped"):
    """Each group's own level and own copy of a term, pooled by shared scales that are learned.

    ``Fourier() + Grouped(Fourier())`` is a shared curve and each group's deviation from it, for
    many neurons, machines or sites that each have few events. ``fit.for_group(label)`` is one
    group's fit, ``fit.rate()`` the mean over all trials, and ``fit.predict()`` is for a new group.

    Parameters
    ----------
    term : Fourier, Wavelet, GaussianProcess, Trend, Covariates, or a sum of them
        Its priors are those of the shared scales. For `Trend` and `Covariates`, a coefficient's
        prior is that of its standard deviation over the groups.
    by : dict, pandas.Series, sequence or function, optional
        Each trial's group: by the trial's label, or in the order of the trials. By default each
        trial is a group.
    priors : dict, optional
        Replaces ``"group_level_sd"``, the standard deviation of the groups' mean log rates.
    name : str, optional
        Names the term and its variables. By default ``"grouped_"`` and the term's name.
    overdispersion, bins, draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    GammaMixed : For trials that differ in level alone.
    bayespp.Fit.for_group : The fit of one group, or of a new one.
    bayespp.fit_many : A separate fit for each group, with no pooling.

    References
    ----------
    Pedersen, Miller, Simpson and Ross, "Hierarchical generalized additive models in ecology: an
    introduction with mgcv": their model GS.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(20.0, (0, 1), trials=4, seed=0)
    >>> sites = bp.models.Grouped(bp.models.Trend(), by=["north", "north", "south", "south"])
    >>> (bp.models.Trend() + sites).build(events).coords["group"]
    ('north', 'south')
    """

    term: Any
    by: Any = None

    takes: ClassVar[type] = TimeData

    def __post_init__(self) -> None:
        super().__post_init__()
        inner = self.term.parts if isinstance(self.term, Summand) else (self.term,)
        for part in inner:
            if not isinstance(part, CurveTerm):
                raise ValueError(
                    f"{part!r} cannot be grouped. Give Fourier(), Wavelet(), GaussianProcess(), "
                    "Trend() or Covariates(); each group has a level of its own already."
                )
        if self.name and len(inner) > 1:
            raise ValueError("One `name` cannot serve several terms. Name each of them.")
        vars(self)["by"] = _read_by(self.by)
        self._settle((self.term,))

    def __repr__(self) -> str:
        shown = self._replace(by=_Brief(self.by)) if isinstance(self.by, dict | tuple) else self
        return Term.__repr__(shown).replace("(term=", "(", 1)

    @property
    def parts(self) -> tuple["Grouped", ...]:
        return tuple(self._replace(term=part) for part in self.term.parts)

    @property
    def prior_names(self) -> Sequence[str]:
        return ()

    @property
    def usual_name(self) -> str:
        return f"grouped_{self.term.name or self.term.usual_name}"

    def refuse_variables(self) -> None:
        super().refuse_variables()
        self.term.refuse_variables()

    def group_of(self, data: Any) -> dict[Any, Any]:
        trials, by = data.trials, self.by
        if isinstance(by, tuple) and len(by) != len(trials):
            raise ValueError(
                f"`by` has {len(by)} entries for {len(trials)} trials. Give one for each trial, or "
                "a dict from trials to groups."
            )
        if by is None or isinstance(by, tuple):
            return dict(zip(trials, by or trials, strict=True))
        groups = {trial: by(trial) if callable(by) else by.get(trial) for trial in trials}
        for trial in (trial for trial, label in groups.items() if _is_missing(label)):
            raise ValueError(f"`by` gives no group for the trial {trial!r}. Give each trial one.")
        return dict(zip(groups, _labels(groups.values()), strict=True))

    def for_groups(self, data: Any, group_of: Mapping[Any, Any]) -> "Grouped":
        """A group resolves about as many functions as the root of its events, if it is rough."""
        totals = data.cells(np.array(data.span), by_trial=True).counts[:, 0]
        rows = pd.factorize(pd.Index([group_of[t] for t in data.trials], tupleize_cols=False))[0]
        events = np.quantile(np.bincount(rows, totals), 0.9)
        level = int(np.clip(np.ceil(np.log2(events + 1) / 2) + 1, 4, 7))
        size, term = 2**level, self.term
        if isinstance(term, Fourier):
            term = term._replace(harmonics=term.harmonics or size // (2 if term.period else 1))
        elif isinstance(term, Wavelet):
            term = term._replace(resolution=term.resolution or level)
        elif isinstance(term, GaussianProcess):
            term = term._replace(size=term.size or 2 * size, boundary=term.boundary or 2.0)
        return self._replace(term=term)

    def cells_needed(self, data: Any) -> int:
        return self.term.cells_needed(data)

    def fewest_cells(self, data: Any) -> int:
        return self.term.fewest_cells(data)

    def breaks(self, data: Any) -> list[Axes]:
        return self.term.breaks(data)

    def basis(self, grid: CellGrid, others: Sequence[Any]) -> Basis:
        return self.term.basis(grid, [other.term for other in others])

    def estimate_scales(self, basis: Any, evidence: Evidence | None) -> Scales:
        if isinstance(self.term, LinearTerm):
            return separate_scales(basis.spread, evidence)
        return basis.estimate_scales(evidence)

    def prior_sd(self, name: str, basis: Any, guide: Guide) -> Any:
        import pymc as pm

        if not isinstance(self.term, LinearTerm):
            pm.modelcontext(None).add_coord(f"{name}_function", range(guide.sd.size))
            return self.term.prior_sd(name, basis, guide)
        sds = [
            self.term.variable(
                key, "HalfNormal", name=f"{name}_{key}_sd", positive=True, sigma=1 / spread
            )
            for key, spread in zip(basis.names, basis.spread, strict=True)
        ]
        return pm.math.stack(sds)

    def scalar_draws(self, name: str, posterior: Posterior) -> dict[str, Array]:
        keys = ("amplitude", "lengthscale") if isinstance(self.term, GaussianProcess) else ()
        return {key: posterior[f"{name}_{key}"] for key in keys}


@dataclass(frozen=True)
class _Brief:
    by: Any

    def __repr__(self) -> str:
        return repr(self.by) if len(self.by) <= 6 else f"<{len(self.by)} trials>"


def _is_missing(label: Any) -> bool:
    return pd.isna(label) is True or pd.isna(label) is np.True_


def _labels(values: Iterable[Any]) -> tuple[Any, ...]:
    labels = tuple(v.item() if isinstance(v, np.number | np.str_ | np.bool_) else v for v in values)
    for label in labels:
        if isinstance(label, list | dict | set | np.ndarray):
            raise ValueError(f"{label!r} cannot label a group. Let `by` give each trial one label.")
    return labels


def _read_by(by: Any) -> Any:
    """None, a function, a dict by trial, or a tuple in the trials' order."""
    if isinstance(by, pd.Series):
        if len(set(by.items())) > by.index.nunique():
            raise ValueError("`by` puts one trial in two groups. Give each trial one.")
        by = by.to_dict()
    if isinstance(by, Mapping):
        return dict(zip(by, _labels(by.values()), strict=True))
    if by is None or callable(by):
        return by
    if isinstance(by, str) or not isinstance(by, Iterable) or isinstance(by, pd.DataFrame | set):
        raise ValueError(
            f"by={by!r:.40} does not map trials to groups. Give a dict, such as "
            "dict(zip(table['trial'], table['site'])), or a group for each trial in order."
        )
    labels = _labels(by)
    for i in (i for i, label in enumerate(labels) if _is_missing(label)):
        raise ValueError(f"`by` gives no group at position {i}. Give each trial one.")
    return labels
