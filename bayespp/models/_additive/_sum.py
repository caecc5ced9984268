"""Terms added on the log scale."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from bayespp.models._additive._log_rate import unique_names
from bayespp.models._additive._model import SHARED_PRIORS, Additive
from bayespp.models._additive._term import Term

_DEFAULTS = {f.name: f.default for f in dataclasses.fields(Additive) if f.name != "priors"}


@dataclass(frozen=True, repr=False)
class Sum(Additive, tag="models.Sum"):
    """A model whose log rate is one intercept plus several terms, as ``a + b`` makes it.

    The settings below belong to the whole model. They can be given here or to any one term.

    Parameters
    ----------
    terms : sequence of terms
    overdispersion : bool, optional
        Let counts have a learned multiple of the Poisson variance. By default it is on for
        `Counts` that clearly need it.
    bins : int, optional
        The number of cells on which the likelihood is taken. By default, as the terms need.
    priors : dict, optional
        Replaces the prior of ``"intercept"`` or ``"overdispersion"`` (the multiple less 1): each a
        `Prior`, a frozen ``scipy.stats`` distribution, or a number that fixes the parameter.
    draws, tune, chains : int
        The draws to keep and the warm-up steps in each chain, and the number of chains.
    target_accept : float, optional
        Left out it is 0.9, or 0.8 for `Wavelet` alone, and a run that diverges is repeated once
        at 0.99.
    sampler : {"nutpie", "pymc"}
        Whose NUTS to use.
    progressbar : bool

    Examples
    --------
    >>> import bayespp as bp
    >>> model = bp.models.Wavelet(draws=2000) + bp.models.Fourier(period=24)
    >>> model.draws, len(model.terms)
    (2000, 2)
    """

    terms: tuple[Any, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_priors(SHARED_PRIORS)
        given = tuple(self.terms) if isinstance(self.terms, Iterable) else (self.terms,)
        for part in given:
            if not isinstance(part, Additive):
                raise ValueError(
                    f"{part!r} is not a term. Add only Wavelet(), Fourier(), GaussianProcess(), "
                    "Trend(), Covariates() and GammaMixed() from bp.models."
                )
        terms = tuple(term for part in given for term in part.parts)
        vars(self)["terms"] = terms
        if not self.named() or len(self.named(curves=False)) > 1:
            raise ValueError(
                "A sum needs a term that is a curve, and takes one GammaMixed at most."
            )
        unique_names(terms)
        for name, default in _DEFAULTS.items():
            if getattr(self, name) == default:
                values = [getattr(part, name) for part in given]
                vars(self)[name] = _agreed(name, values, default)
        priors = dict(self.priors or {})
        for name in SHARED_PRIORS:
            if name not in priors:
                values = [(part.priors or {}).get(name) for part in given]
                priors[name] = _agreed(f"the prior of {name}", values, None)
        vars(self)["priors"] = {
            k: prior for k, prior in priors.items() if prior is not None
        } or None

    @property
    def parts(self) -> tuple[Term, ...]:
        return self.terms

    def __repr__(self) -> str:
        try:
            plain = len(self.terms) > 1 and self == Sum(self.terms)
        except ValueError:  # the sum's own settings settle a conflict between its terms'
            plain = False
        return " + ".join(map(repr, self.terms)) if plain else super().__repr__()


def _agreed(name: str, values: list[Any], default: Any) -> Any:
    chosen = [value for value in values if value != default]
    for value in chosen[1:]:
        if value != chosen[0]:
            raise ValueError(
                f"The terms disagree on {name}, {chosen[0]!r} and {value!r}, which is for the "
                "whole model. Set it on one term."
            )
    return chosen[0] if chosen else default
