"""The state-space filters with their parameters sampled by PyMC."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr
from scipy.sparse import csr_array
from scipy.special import gammaln, xlogy

from bayespp._arviz import to_container
from bayespp._checks import check_integer, check_size
from bayespp._types import Array, Seed
from bayespp.data import TimeData
from bayespp.data._grid import cell_index, midpoints
from bayespp.data._time._windows import integrate_steps
from bayespp.filters._core._filter import require_time, tracking_note
from bayespp.filters._core._record import display_grid, without_ties
from bayespp.filters._gaussian._method import LogGaussian
from bayespp.filters._markov._method import MarkovSwitching
from bayespp.filters._sampled._forms import Form, form_of, prior_names
from bayespp.filters._sampled._paths import PosteriorPaths, with_draw
from bayespp.models._backend._graph import evaluate, interpreted
from bayespp.models._backend._posterior import Posterior
from bayespp.models._backend._sampled import SampledMethod, own_stream
from bayespp.result import Fit

if TYPE_CHECKING:
    import pymc as pm

_PATH_VALUES = 2**24  # that are kept, which take 64 MB
_CHECK_BINS = 256  # of the counts that ArviZ's checks and LOO use


@dataclass(frozen=True, repr=False)
class Bayesian(SampledMethod, tag="filters.Bayesian"):
    """A state-space filter whose unknown parameters are sampled, for `fit` and `track`.

    NUTS samples the parameters with the hidden path integrated out, and a path is then drawn for
    each. The fit's ``idata`` holds the parameters and the ``rate`` over ``time``.

    Parameters
    ----------
    filter : MarkovSwitching or LogGaussian
        What it leaves out is sampled, and what it gives is fixed.
    priors : dict, optional
        For ``"rates"`` and ``"switching"`` (the generator's entries off the diagonal), or for
        ``"level"``, ``"sd"`` and ``"timescale"`` (in the data's unit). The defaults are wide
        log-normal laws on the scale of the data.
    draws, tune, chains, target_accept, sampler, progressbar
        As for the models of `bayespp.models`.

    See Also
    --------
    MarkovSwitching, LogGaussian : By themselves, they take the likeliest parameters.

    Examples
    --------
    >>> import bayespp as bp
    >>> events, _ = bp.simulate.log_gaussian(20, 0.5, 5, (0, 50), seed=0)
    >>> method = bp.filters.Bayesian(bp.filters.LogGaussian(timescale=5))
    >>> [variable.name for variable in method.build(events).free_RVs]
    ['level', 'sd']
    """

    filter: Any
    _: KW_ONLY
    tune: int = 400

    jitter: ClassVar[float] = 0.3  # chains start about the best of the likelihood's several peaks

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_variables()
        if not isinstance(self.filter, MarkovSwitching | LogGaussian):
            raise ValueError(
                f"{self.filter!r} has no sampled form. Give filters.MarkovSwitching() or "
                "filters.LogGaussian()."
            )
        names = prior_names(self.filter)
        if all(isinstance((self.priors or {}).get(name), float) for name in names):
            raise ValueError(
                "Every parameter is given, so there is nothing to sample. Leave one out, or use "
                "the filter by itself."
            )
        self.check_priors(names)

    def _form(self, data: Any) -> tuple[Form, tuple[str, ...]]:
        read, notes = without_ties(require_time(self, data))
        form = form_of(self.filter, read)
        if form.read is not read:
            bins = form.read.exposure_steps()[1].size
            notes += (f"Events were counted in {bins:,} bins, short beside the rate's changes.",)
        return form, notes

    def build(self, data: Any) -> "pm.Model":
        """The PyMC model of the parameters. Its likelihood is the potential ``marginal``."""
        return self._build(self._form(data)[0])[0]

    def _build(self, form: Form) -> tuple["pm.Model", dict[Any, Array]]:
        import pymc as pm

        variables, starts = {}, {}
        with pm.Model(coords=form.coords) as model:
            for name, unknown in form.unknowns.items():
                usual = {"mu": pm.Data(f"{name}_centre", unknown.centre), "sigma": unknown.sd}
                variable = variables[name] = self.variable(
                    name, "LogNormal", dims=unknown.dim, positive=True, **usual
                )
                if variable in model.free_RVs:
                    starts[variable] = unknown.start
            pm.Potential("marginal", form.log_likelihood(variables))
        return model, starts

    def _posterior(self, form: Form, rng: np.random.Generator) -> Posterior:
        import pymc as pm

        model, starts = self._build(form)
        for variable, start in starts.items():
            if np.isfinite(evaluate(pm.logp(variable, start))).all():
                model.set_initval(variable, start)
        found = self.sample(model, rng, pointwise=False)
        draws = form.relabelled(found.groups["posterior"])
        return Posterior(found.groups | {"posterior": draws}, found.notes)

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Look back over all the data. `bayespp.fit` calls this."""
        return self._run(data, False, rng)

    def track(self, data: Any, rng: np.random.Generator) -> Fit:
        """Use only earlier events at each time, given each draw. `bayespp.track` calls this."""
        fit = self._run(data, True, rng)
        return fit._replace(notes=(tracking_note(self.filter.unknown), *fit.notes))

    def _run(self, data: Any, causal: bool, rng: np.random.Generator) -> Fit:
        form, notes = self._form(data)
        rng = own_stream(rng, data.cells(_CHECK_BINS).counts)
        posterior = self._posterior(form, rng)
        edges = self._path_edges(form, posterior.groups["posterior"])
        thin = -(-self.chains * self.draws * (edges.size - 1) // _PATH_VALUES)
        groups = {
            name: posterior.groups[name].isel(draw=slice(None, None, thin))
            for name in ("posterior", "sample_stats")
        }
        if thin > 1:
            notes += (f"To save memory, paths and idata keep one draw in {thin}.",)
        curve, details = self._draw_paths(form, groups["posterior"], edges, causal, rng)
        time = {"time": data.clock.to_times(midpoints(edges))}
        rate = xr.Variable(("chain", "draw", "time"), curve.values, {"units": data.clock.rate_unit})
        groups["posterior"] = groups["posterior"].assign(rate=rate).assign_coords(time)
        observed, expected = _expected_counts(edges, form.read, groups["posterior"])
        groups["observed_data"] = observed
        if not causal:
            counts = observed["counts"].to_numpy()
            log_chance = xlogy(counts, expected) - expected - gammaln(counts + 1)
            groups["log_likelihood"] = log_chance.to_dataset()
            groups["posterior_predictive"] = expected.copy(data=rng.poisson(expected)).to_dataset()
        table = posterior.table(form.unknowns)
        fit = posterior.to_fit(data, curve, parameters=table, notes=notes)
        return fit._replace(groups=groups, details=details.assign_coords(time))

    def _path_edges(self, form: Form, draws: xr.Dataset) -> Array:
        """Even cells, but for those whose middles would miss a burst."""
        edges = display_grid(form.read, per_event=1)
        first = with_draw(form.template, form.fields(draws), 0)
        curve = self.filter.curve_of(first, form.read, False)
        exact, widths = curve.cell_means((edges,)), np.diff(edges)
        missed = np.abs(curve.mean(midpoints(edges)) - exact) > 0.25 * exact + 2 / widths
        (fine,) = curve.refine((edges,))
        return np.union1d(edges, fine[missed[cell_index((edges,), fine)]])

    def _draw_paths(
        self, form: Form, draws: xr.Dataset, edges: Array, causal: bool, rng: np.random.Generator
    ) -> tuple[PosteriorPaths, xr.Dataset]:
        # A tracked cell holds the law at its start, so that no later event leaks into it.
        points = edges[:-1] if causal else midpoints(edges)
        parameters, shape = form.fields(draws), (draws.sizes["chain"], draws.sizes["draw"])
        values = np.empty((shape[0] * shape[1], points.size), dtype=np.float32)
        switching, last, chance = isinstance(self.filter, MarkovSwitching), [], 0.0
        given = None
        for i in range(len(values)):
            given = form.curve(with_draw(form.template, parameters, i), causal, given)
            values[i], state = given.path(points, rng)
            last.append(state)
            if switching:
                chance += given.states(points) / len(values)
        curve = PosteriorPaths(
            form.read.clock,
            edges,
            values.reshape(*shape, -1),
            form.template,
            parameters,
            np.array(last),
            causal,
            int(rng.integers(2**63)),
        )
        if not switching:
            return curve, xr.Dataset()
        states = {"state": form.coords["state"]}
        return curve, xr.Dataset({"probability": (("time", "state"), chance)}, states)

    def prior_predictive(self, data: Any, *, n: int = 500, seed: Seed = None) -> Any:
        """Draws of the parameters and the path from the priors, and counts simulated from them.

        Examples
        --------
        >>> import bayespp as bp
        >>> method = bp.filters.Bayesian(bp.filters.MarkovSwitching())
        >>> draws = method.prior_predictive(bp.Counts([3, 9, 2]), n=10, seed=0)
        >>> draws["prior_predictive"]["counts"].shape
        (1, 10, 3)
        """
        import pymc as pm

        form, rng, n = self._form(data)[0], np.random.default_rng(seed), check_integer("n", n, 2)
        model, edges = self._build(form)[0], display_grid(form.read, per_event=0)
        check_size(n * edges.size, "values", "Ask for fewer draws.")
        with interpreted():
            drawn = pm.draw([model[name] for name in form.unknowns], n, random_seed=rng, mode=None)
        prior = xr.Dataset(coords={"chain": [0], "draw": np.arange(n), **form.coords})
        for (name, unknown), values in zip(form.unknowns.items(), drawn, strict=True):
            prior[name] = ("chain", "draw", unknown.dim)[: values.ndim + 1], values[None]
        parameters, points, paths = form.fields(prior), midpoints(edges), []
        for hidden in (with_draw(form.template, parameters, i) for i in range(n)):
            paths.append(hidden.paths(hidden.prior(edges[0]), edges[0], points, 1, rng))
        prior["rate"] = ("chain", "draw", "time"), np.concatenate(paths)[None]
        prior = prior.assign_coords(time=data.clock.to_times(points))
        observed, expected = _expected_counts(edges, form.read, prior)
        counts = expected.copy(data=rng.poisson(expected.clip(max=1e18))).to_dataset()
        return to_container({"prior": prior, "prior_predictive": counts, "observed_data": observed})


def _expected_counts(
    edges: Array, data: TimeData, draws: xr.Dataset
) -> tuple[xr.Dataset, xr.DataArray]:
    """The counts in watched bins, and their means under each draw of the rate between `edges`."""
    cells = data.cells(_CHECK_BINS)
    cuts, watched = np.union1d(edges, cells.edges), cells.exposure > 0
    owners = (cell_index((own,), midpoints(cuts)) for own in (edges, cells.edges))
    exposure = integrate_steps(*data.exposure_steps(), cuts)
    shares = csr_array((exposure, tuple(owners)), shape=(edges.size - 1, watched.size))
    expected = np.array([chain @ shares for chain in draws["rate"].to_numpy()])[..., watched]
    bins = {"bin": data.clock.to_times(cells.centres[watched])}
    observed = {
        "counts": ("bin", cells.counts[watched]),
        "exposure": ("bin", cells.exposure[watched]),
    }
    coords = {"chain": draws["chain"], "draw": draws["draw"]} | bins
    return xr.Dataset(observed, bins), xr.DataArray(expected, coords, tuple(coords), "counts")
