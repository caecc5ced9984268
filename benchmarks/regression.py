"""models.GLM against maximum likelihood, and its speed against Bambi's.

Both sides are sampled by nutpie with their own default priors and step sizes. Times are CPU
seconds and include the warm-up; the effective sample size is that of the worst parameter.

Run: python benchmarks/regression.py   (needs bambi)
"""

import time

import bambi
import numpy as np
import nutpie
import pandas as pd
from model_cases import read
from model_cases.regression import TABLES

import bayespp as bp
from bayespp._arviz import to_groups
from bayespp.models._backend._mixing import ess_and_r_hat

CHAINS = 2


def clinics():
    rng = np.random.default_rng(0)
    x, clinic = rng.normal(size=(2000, 5)), rng.integers(50, size=2000)
    table = pd.DataFrame(x, columns=list("abcde")).assign(clinic=clinic.astype(str))
    table["years"] = rng.uniform(1, 5, 2000)
    log_rate = x @ np.linspace(-0.3, 0.3, 5) + rng.normal(0, 0.5, 50)[clinic]
    table["y"] = rng.poisson(table["years"] * np.exp(log_rate))
    return table, "y ~ a + b + c + d + e + (1 | clinic)", "years"


def by_bambi(table, formula, exposure):
    """The least ESS, the seconds of sampling, and those of the whole fit."""
    began = time.process_time()
    formula = f"{formula.replace('factor(', 'C(')} + offset(log({exposure}))"
    model = bambi.Model(formula, table[table[exposure] > 0], family="poisson")
    model.build()
    graph = model.backend.model
    compiled = nutpie.compile_pymc_model(graph, var_names=[v.name for v in graph.free_RVs])
    ready = time.process_time()
    trace = nutpie.sample(
        compiled, chains=CHAINS, tune=1000, draws=1000, seed=1, progress_bar=False
    )
    done, posterior = time.process_time(), to_groups(trace)["posterior"]
    ess = min(ess_and_r_hat(posterior[v.name].to_numpy())[0].min() for v in graph.free_RVs)
    return ess, done - ready, done - began


def main():
    cases = {name: (read(file), *rest) for name, (file, *rest) in TABLES.items()}
    print(
        "| Data | Largest shift from ML, in sd | sd over ML's | ESS a second | Bambi's | Ratio "
        "| Whole fit, s | Bambi's |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for name, (table, formula, exposure) in (cases | {"2,000 rows, 50 groups": clinics()}).items():
        began = time.process_time()
        method = bp.models.GLM(formula, exposure, chains=CHAINS, progressbar=False)
        fit = bp.fit(table, method, seed=1)
        whole = time.process_time() - began
        speed = fit.diagnostics["ess"] / fit.groups["sample_stats"].attrs["sampling_cpu_time"]
        agreement = " | "
        if name in cases:
            ours = fit.summary()
            best = bp.fit(table, bp.estimators.GLM(formula, exposure)).summary()
            shift, ratio = (
                (ours["estimate"] - best["estimate"]) / best["sd"],
                ours["sd"] / best["sd"],
            )
            agreement = f"{shift.abs().max():.2f} | {ratio.min():.2f} to {ratio.max():.2f}"
        ess, sampling, theirs = by_bambi(table, formula, exposure)
        print(
            f"| {name} | {agreement} | {speed:,.0f} | {ess / sampling:,.0f} "
            f"| {speed * sampling / ess:.1f} | {whole:.1f} | {theirs:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
