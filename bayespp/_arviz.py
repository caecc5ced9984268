"""Every difference between the releases of ArviZ, PyMC, PyTensor and nutpie."""

import inspect
import logging
import multiprocessing
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayespp._home import redirect_caches
from bayespp._types import Array


def arviz() -> ModuleType:
    """Import ArviZ without version 0's notice of version 1."""
    redirect_caches()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz as az
    return az


def is_legacy() -> bool:
    return arviz().__version__.startswith("0.")


def to_container(groups: Mapping[str, xr.Dataset]) -> Any:
    """Wrap datasets in the installed ArviZ's own container."""
    if not is_legacy():
        return xr.DataTree.from_dict(dict(groups))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The group .* is not defined in the InferenceData")
        return arviz().InferenceData(**groups)


def to_groups(container: Any) -> dict[str, xr.Dataset]:
    """Take either container apart into plain datasets."""
    if isinstance(container, xr.DataTree):
        return {name: node.to_dataset() for name, node in container.children.items()}
    return {name: container[name] for name in container.groups()}


def smoothed_loo_weights(log_likelihood: Array, efficiency: float) -> Any:
    """Pareto-smoothed log weights and k, from rows of each observation's log-likelihood."""
    if is_legacy():
        return arviz().psislw(-log_likelihood, efficiency)
    from arviz_stats.base import array_stats

    return array_stats.psislw(log_likelihood, efficiency)


def comparison_table(table: Any) -> Any:
    """Name and sign the columns of a comparison as ``az.compare`` does."""
    if not is_legacy():
        return table.rename(columns={"p_loo": "p"})
    table = table.assign(elpd_diff=table["elpd_diff"].abs(), scale="log")
    return table.rename(columns={"elpd": "elpd_loo"})


@contextmanager
def _quiet_pymc() -> Iterator[Any]:
    import pymc as pm

    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield pm
    finally:
        logger.setLevel(level)


class _Interrupted(BaseException):
    pass


@contextmanager
def _interruptible() -> Iterator[None]:
    """PyMC takes Ctrl-C to mean "go on to the next chain", so it is raised under another name."""

    def interrupt(*_: Any) -> None:
        raise _Interrupted

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    replaced = usual and threading.current_thread() is threading.main_thread()
    try:
        if replaced:
            signal.signal(signal.SIGINT, interrupt)
        yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    except ValueError as error:
        if "Not enough samples" in str(error):  # it swallowed an interrupt during warm-up
            raise KeyboardInterrupt from None
        raise
    finally:
        if replaced:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def run_pymc(model: Any, *, seed: int, target_accept: float, **settings: Any) -> Any:
    """PyMC's own NUTS, which version 6 no longer picks by default."""
    if multiprocessing.current_process().daemon:  # as a Dask worker is: it may have no children
        settings["cores"] = 1
    with _quiet_pymc() as pm, _interruptible():
        return pm.sample(
            model=model,
            nuts_sampler="pymc",
            target_accept=target_accept,
            random_seed=seed,
            compute_convergence_checks=False,
            **settings,
        )


def run_nutpie(compiled: Any, *, adaptation: str, progressbar: bool, **settings: Any) -> Any:
    """nutpie's NUTS. The releases that go with PyMC 5 name the adaptation otherwise."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        settings["adaptation"] = adaptation
    else:
        settings["low_rank_modified_mass_matrix"] = adaptation == "low_rank"
    return nutpie.sample(compiled, save_warmup=False, progress_bar=progressbar, **settings)


def pymc_pointwise(model: Any, posterior: xr.Dataset, seed: int) -> dict[str, xr.Dataset]:
    """The pointwise log-likelihood and the posterior predictive draws of any model."""
    idata = to_container({"posterior": posterior})
    with _quiet_pymc() as pm:
        pm.stats.compute_log_likelihood(idata, model=model, progressbar=False)
        pm.sample_posterior_predictive(
            idata, model=model, random_seed=seed, progressbar=False, extend_inferencedata=True
        )
    groups = to_groups(idata)
    return {name: groups[name] for name in ("log_likelihood", "posterior_predictive")}


def prior_groups(model: Any, n: int, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    with _quiet_pymc() as pm:
        groups = to_groups(pm.sample_prior_predictive(n, model=model, random_seed=rng))
    return {name: groups[name] for name in ("prior", "prior_predictive")}


def register_numba(kind: type, kernel: Callable[[Any], Any], version: int) -> None:
    """Tell PyTensor an op's numba function. Since 2.36 it caches that on disk, by `version`."""
    try:
        from pytensor.link.numba.dispatch import basic
    except OSError:  # it has no folder for that, and so can compile nothing; the tape needs neither
        return
    if hasattr(basic, "register_funcify_default_op_cache_key"):
        basic.register_funcify_default_op_cache_key(kind)(lambda op, **_: (kernel(op), version))
    else:
        basic.numba_funcify.register(kind)(lambda op, **_: kernel(op))
