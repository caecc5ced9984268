"""The bases of the terms, each of which is also a model by itself."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from bayespp._types import Array
from bayespp.data import Observations
from bayespp.models._additive._model import SHARED_PRIORS
from bayespp.models._additive._part import CurvePart, Part
from bayespp.models._additive._sum import Summand
from bayespp.models._backend._posterior import Posterior
from bayespp.models._reparam._pilot import Guide


@dataclass(frozen=True, repr=False, kw_only=True)
class Term(Summand, Part):
    """A part of a model, which is also a model by itself."""

    name: str | None = None

    takes: ClassVar[type] = Observations

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_priors([*self.prior_names, *SHARED_PRIORS])
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise ValueError(f"name={self.name!r} must be a word, such as 'daily'.")
        if self.name and "/" in self.name:
            raise ValueError(f"name={self.name!r} cannot name a variable. Leave out the '/'.")

    @property
    def parts(self) -> tuple["Term", ...]:
        return (self,)

    @property
    @abstractmethod
    def prior_names(self) -> Sequence[str]: ...


@dataclass(frozen=True, repr=False, kw_only=True)
class CurveTerm(Term, CurvePart):
    """A term of the log rate."""


@dataclass(frozen=True, repr=False, kw_only=True)
class ShrunkTerm(CurveTerm):
    """A term whose coefficients are normal, given scales that have priors of their own."""

    shrunk: ClassVar[bool] = True

    @abstractmethod
    def prior_sd(self, name: str, basis: Any, guide: Guide) -> Any:
        """Add the scales to the open model, and return the sd of each coefficient."""

    def coefficients(self, name: str, basis: Any, guide: Guide, earlier: list[Any]) -> Any:
        import pymc as pm

        from bayespp.models._reparam._whitening import normal_coefficients

        dim = f"{name}_function"
        pm.modelcontext(None).add_coord(dim, range(guide.mode.size))
        sd = self.prior_sd(name, basis, guide)
        return normal_coefficients(f"{name}_coefficient", sd, guide, earlier, dim)

    def scale(self, name: str, key: str, distribution: str, **usual: Any) -> Any:
        """A positive parameter of this term."""
        return self.variable(key, distribution, name=f"{name}_{key}", positive=True, **usual)

    def overall(
        self, name: str, key: str, sigma: float, log_profile: Any, guide: Guide, median: float = 0
    ) -> Any:
        """The factor that turns a profile into the sd.

        By default it is HalfNormal(sigma), or log-normal if it has a `median`.
        """
        import pymc as pm

        from bayespp.models._reparam._whitening import relative_half_normal, relative_log_normal

        if key in (self.priors or {}):
            return self.scale(name, key, "HalfNormal")
        # What the data fix is the sd of the coefficients that they can see, if there are many.
        information = guide.scale_information
        weights = pm.Data(f"{name}_{key}_weights", information / (information.sum() + 4))
        if median:
            return relative_log_normal(f"{name}_{key}", median, sigma, weights @ log_profile)
        return relative_half_normal(f"{name}_{key}", sigma, weights @ log_profile)

    def effect_draws(self, name: str, basis: Any, posterior: Posterior) -> dict[str, Array]:
        return {"coefficient": posterior[f"{name}_coefficient"]}
