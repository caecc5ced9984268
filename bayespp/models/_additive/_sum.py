"""Terms added on the log scale."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from bayespp._checks import warn
from bayespp.models._additive._log_rate import unique_names
from bayespp.models._additive._model import SHARED_PRIORS, Additive

_DEFAULTS = {f.name: f.default for f in dataclasses.fields(Additive) if f.name != "priors"}


class Summand(Additive):
    """What can be added to a term: a term, or a sum."""

    # The settings that the caller spelled out, since one may equal its default.
    _given: frozenset[str] = frozenset()

    def __new__(cls, *_: Any, **settings: Any) -> Self:
        instance = super().__new__(cls)
        vars(instance)["_given"] = frozenset(settings.keys() & _DEFAULTS.keys())
        return instance

    def _chosen(self, name: str) -> bool:
        value = getattr(self, name)
        return value != _DEFAULTS[name] or (name in self._given and value is not None)

    def _settle(self, given: tuple["Summand", ...]) -> None:
        """Take from these parts the settings and shared priors that this one leaves open."""
        for name in _DEFAULTS:
            self._settle_setting(name, given)
        priors = {name: self._settle_prior(name, given) for name in SHARED_PRIORS}
        vars(self)["priors"] = {k: v for k, v in priors.items() if v is not None} or None

    def _settle_setting(self, name: str, given: tuple["Summand", ...]) -> None:
        values = [getattr(part, name) for part in given]
        if not self._chosen(name):
            vars(self)[name] = _agreed(name, values, _DEFAULTS[name])
        for part, value in zip(given, values, strict=True):
            # `dataclasses.replace` spells out every setting, and means none that is a default.
            copied = part._given == _DEFAULTS.keys() and value == _DEFAULTS[name]
            if part._chosen(name) and not copied:
                _warn_if_lost(name, value, getattr(self, name))

    def _settle_prior(self, name: str, given: tuple["Summand", ...]) -> Any:
        values = [(part.priors or {}).get(name) for part in given]
        if (own := (self.priors or {}).get(name)) is None:
            return _agreed(f"the prior of {name}", values, None)
        for value in values:
            if value is not None:
                _warn_if_lost(f"priors[{name!r}]", value, own)
        return own

    def __add__(self, other: Any) -> "Sum":
        return Sum((self, other))

    def __radd__(self, other: Any) -> Additive:
        return self if isinstance(other, int) and other == 0 else Sum((other, self))  # for sum()


@dataclass(frozen=True, repr=False)
class Sum(Summand, tag="models.Sum"):
    """A model whose log rate is one intercept plus several terms, as ``a + b`` makes it.

    The settings below belong to the whole model. They can be given here or to any one term.
    One that is given here wins, with a warning if a term has another.

    Parameters
    ----------
    terms : sequence of terms
    overdispersion : bool, optional
        Let counts have more than the Poisson variance: a learned multiple of it, which may grow
        with their level. By default it is on for `Counts` that may well need it.
    bins : int, optional
        The number of cells on which the likelihood is taken. By default, as the terms need.
    priors : dict, optional
        Replaces the prior of ``"intercept"``, ``"overdispersion"`` (the multiple less 1) or
        ``"dispersion_growth"`` (0 for a variance of φμ, 1 for μ + cμ²): each a `Prior`,
        a frozen ``scipy.stats`` distribution, or a number that fixes the parameter.
    draws, tune, chains : int
        The draws to keep and the warm-up steps in each chain, and the number of chains.
    target_accept : float, optional
        Left out it is 0.9, or 0.8 for an orthonormal `Wavelet` alone, and a run that diverges
        is repeated once at 0.99.
    sampler : {"nutpie", "pymc"}
        Whose NUTS to use.
    progressbar : bool

    See Also
    --------
    Wavelet, Fourier, GaussianProcess, Trend, Covariates, Grouped, GammaMixed : The terms.
    PointProcess : The same terms inside a PyMC model of your own.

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
            if not isinstance(part, Summand):
                raise ValueError(
                    f"{part!r} is not a term. Add only Wavelet(), Fourier(), GaussianProcess(), "
                    "Trend(), Covariates(), Grouped() and GammaMixed() from bp.models."
                )
        terms = tuple(term for part in given for term in part.parts)
        vars(self)["terms"] = terms
        if not (self.named() or self.grouped) or len(self.named(curves=False)) > 1:
            raise ValueError(
                "A sum needs a term that is a curve, and takes one GammaMixed at most."
            )
        unique_names(terms)
        self._settle(given)

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.terms

    def __repr__(self) -> str:
        def follows(own: Any, values: list[Any], default: Any) -> bool:
            return all(own == value for value in [v for v in values if v != default] or [default])

        priors = [part.priors or {} for part in (self, *self.terms)]
        plain = all(
            follows(getattr(self, name), [getattr(term, name) for term in self.terms], default)
            for name, default in _DEFAULTS.items()
        ) and all(
            follows(priors[0].get(name), [own.get(name) for own in priors[1:]], None)
            for name in SHARED_PRIORS
        )
        several = len(self.terms) > 1
        return " + ".join(map(repr, self.terms)) if plain and several else super().__repr__()


def _warn_if_lost(name: str, value: Any, used: Any) -> None:
    if value != used:
        warn(
            f"A term has {name}={value!r}, but that setting is for the whole model, which uses "
            f"{used!r}. Give it in one place.",
            UserWarning,
        )


def _agreed(name: str, values: list[Any], default: Any) -> Any:
    chosen = [value for value in values if value != default]
    for value in chosen[1:]:
        if value != chosen[0]:
            raise ValueError(
                f"The terms disagree on {name}, {chosen[0]!r} and {value!r}, which is for the "
                "whole model. Set it on one term."
            )
    return chosen[0] if chosen else default
