"""Bayesian Poisson and negative-binomial regression on a table."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespp._checks import check_choice, warn
from bayespp._numerics._dispersion import is_overdispersed
from bayespp.data._formula._coding import Design
from bayespp.models._additive._likelihood import MOST_POINTWISE
from bayespp.models._backend._sampled import SampledMethod
from bayespp.models._glm._curve import RegressionDraws
from bayespp.models._glm._regression import SHRINKAGES, Regression, group_levels, prior_names
from bayespp.result import Fit
from bayespp.result._formula_method import FormulaMethod

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, repr=False)
class GLM(FormulaMethod, SampledMethod, tag="models.GLM"):
    """Bayesian Poisson or negative-binomial regression on a table.

    The count of each row has mean ``exposure * rate``, and the log of the rate is linear in the
    formula's terms. ``summary()`` has the coefficients, then for each ``(1 | group)`` its
    ``sigma_group`` and its effects. The default priors do not depend on the units of the
    covariates or the exposure.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ factor(age) * smoke + bs(dose, df=5) + (1 | clinic)"``. A formula is code:
        take it only from a source that you trust.
    exposure : str or float, optional
        The column that holds each row's time at risk, or one number for all rows.
    shrinkage : {None, "normal", "laplace", "horseshoe"}
        Pull the coefficients towards zero, by an amount that is learned.
    overdispersion : bool
        Use negative-binomial counts, of variance ``mean + (noise * mean)**2``.
    priors : dict, optional
        Replaces ``"intercept"``, a coefficient by its name in ``summary()``, those of a term by
        the term's name, all others by ``"coefficients"``, or ``"sigma_<group>"``,
        ``"shrinkage_scale"`` or ``"noise"``.
    draws, tune, chains, target_accept, sampler, progressbar
        As for `Sum`.

    See Also
    --------
    bayespp.estimators.GLM : The same formulas by maximum likelihood.
    Covariates : Known series or rasters, as a term of a rate over time or space.

    Examples
    --------
    >>> import bayespp as bp, pandas as pd
    >>> table = pd.DataFrame({"y": [10, 40], "arm": ["a", "b"], "years": [5.0, 10.0]})
    >>> bp.models.GLM("y ~ arm", exposure="years").build(table).coords["coefficient"]
    ('Intercept', 'arm[T.b]')
    """

    _: KW_ONLY
    shrinkage: str | None = None
    overdispersion: bool = False

    def __post_init__(self) -> None:
        FormulaMethod.__post_init__(self)
        SampledMethod.__post_init__(self)
        self.refuse_variables()
        check_choice("shrinkage", self.shrinkage, SHRINKAGES)
        check_choice("overdispersion", self.overdispersion, (True, False))

    def build(self, data: Any) -> "pm.Model":
        """The PyMC model of this data, to inspect, extend or sample yourself."""
        return self._build(*self.learn(data).design(data))

    def _build(self, rows: pd.DataFrame, design: Design) -> "pm.Model":
        import pymc as pm

        names = ["intercept"] * ("1" in design.coding.term_of) + prior_names(design.coding)
        self.check_priors(
            names + ["shrinkage_scale"] * bool(self.shrinkage) + ["noise"] * self.overdispersion
        )
        if not design.points.shape[1]:
            raise ValueError(f"The formula {self.formula!r} has no terms. Keep its intercept.")
        labels = rows.index.map(str) if isinstance(rows.index, pd.MultiIndex) else rows.index
        with pm.Model(coords={"row": labels}) as model:
            log_rate = Regression(self, design, self.shrinkage, self.overdispersion).log_rate()
            mean = pm.math.exp(log_rate + pm.Data("log_exposure", np.log(design.exposure)))
            counts = pm.Data("observed_counts", design.counts.astype(float))  # integers get 32 bits
            if self.overdispersion:
                noise = self.variable("noise", "HalfNormal", positive=True, sigma=1)
                pm.NegativeBinomial("counts", mu=mean, alpha=noise**-2, observed=counts, dims="row")
            else:
                pm.Poisson("counts", mean, observed=counts, dims="row")
        return model

    def fit_design(self, rows: pd.DataFrame, design: Design, rng: np.random.Generator) -> Fit:
        pointwise = len(rows) * self.draws * self.chains <= MOST_POINTWISE
        post = self.sample(self._build(rows, design), rng, pointwise=pointwise)
        groups = group_levels(design.coding)
        curve = RegressionDraws(
            design,
            post["coefficients"]
            if design.coding.columns
            else np.empty((self.chains, self.draws, 0)),
            tuple(post[f"{name}_effect"] for name in groups),
            post["noise"] ** -2 if self.overdispersion else None,
        )
        scalars = [f"sigma_{name}" for name in groups] + ["shrinkage_scale", "noise"]
        names = ["coefficients", *scalars, *(f"{name}_effect" for name in groups)]
        table = post.table(name for name in names if name in post.groups["posterior"])
        table = table.rename({f"coefficients[{name}]": name for name in design.coding.columns})
        notes = [] if self.overdispersion else _excess_variance(curve)
        for note in notes:
            warn(note)
        if not pointwise:
            notes.append(
                "`idata` has no log-likelihood or predictive counts, as there are too many rows. "
                "For those, use fewer `draws`."
            )
        return post.to_fit(rows, curve, method=self, parameters=table, notes=notes)


def _excess_variance(curve: RegressionDraws) -> list[str]:
    design = curve.design
    expected = (curve.mean(design.points) * design.exposure).clip(min=1e-300)
    df = max(1, len(expected) - len(design.coding.columns))
    dispersion = float(((design.counts - expected) ** 2 / expected).sum() / df)
    if not is_overdispersed(dispersion, df, expected):
        return []
    return [
        f"The counts vary {dispersion:.3g} times as much as Poisson counts would, so the bands are "
        "too narrow. Add terms, or pass overdispersion=True."
    ]
