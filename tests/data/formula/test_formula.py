import dataclasses

import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.data._formula._coding import Formula
from bayespp.data._formula._syntax import OwnFormula, split_formula

GLM = bp.estimators.GLM
pytestmark = pytest.mark.filterwarnings("ignore:The counts vary")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "y": rng.poisson(8, 60),
            "x": rng.uniform(1, 5, 60),
            "g": np.tile(["a", "b", "c"], 20),
            "k": np.tile([10, 20], 30),
            "the dose": rng.uniform(size=60),
            "e": rng.uniform(0.9, 1.1, 60),
        }
    )


def reloaded(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return bp.load(tmp_path / "fit.nc")


LISTED = [
    "x * g",
    "factor(k):x + g",
    "bs(x, df=5)",
    "ns(x, df=3) + C(g, Sum)",
    "poly(x, 3) + C(g, contr.treatment('b'))",
    "center(x) + scale(`the dose`)",
    "np.log(x) + sqrt(x) + I(x > 3) + I(x**2 / 10**3)",
    "0 + cc(x, df=4) + Q('the dose')",
    "C(k, levels=[20, 10]) + offset(log(x))",
    ".",
]


@pytest.mark.parametrize("right", LISTED)
def test_new_rows_reuse_the_coding_even_after_loading(table, right, tmp_path):
    if "ns(" in right or "cc(" in right:
        pytest.importorskip("formulaic", "1.1")
    fit = bp.fit(table, GLM(f"y ~ {right}", "e"))
    for copy in (fit, reloaded(fit, tmp_path)):
        np.testing.assert_allclose(copy.rate(table.iloc[[7, 4]]), fit.rate()[[7, 4]])
        np.testing.assert_allclose(copy.rate(table.iloc[5]), fit.rate()[5])


@pytest.mark.parametrize("term", ["np.sinh(x)", "I(k.astype(float))", "I([v for v in x])"])
def test_a_loaded_formula_with_other_code_is_not_evaluated(table, term, tmp_path):
    fit = bp.fit(table, GLM(f"y ~ {term}"))
    np.testing.assert_allclose(fit.rate(table), fit.rate())
    loaded = reloaded(fit, tmp_path)
    assert loaded.band().equals(fit.band())
    loaded.plot()
    with pytest.raises(ValueError, match="loaded from a file"):
        loaded.rate(table)
    for method in (loaded.method, dataclasses.replace(loaded.method, family="quasipoisson")):
        with pytest.raises(ValueError, match="loaded from a file"):
            bp.fit(table, method)


@pytest.mark.parametrize("formula", ["y ~ I({})", "I({}) ~ x", "y ~ x + offset({})"])
def test_no_part_of_a_loaded_formula_runs(table, formula, tmp_path):
    marker = tmp_path / "ran.txt"
    fit = bp.fit(table, GLM(formula.format(f"k + 0 * np.size(np.savetxt('{marker}', x))")))
    marker.unlink()
    loaded = reloaded(fit, tmp_path)
    for use in (
        lambda: loaded.predict(table),
        lambda: bp.fit(table, loaded.method),
        lambda: loaded.domain.log_predictive(table),
    ):
        try:
            use()
        except ValueError as error:
            assert "loaded from a file" in str(error)
    assert not marker.exists()


@pytest.mark.parametrize(
    ("right", "rows", "message"),
    [
        ("g", {"g": "z"}, "level 'z', which the fit has not seen"),
        ("factor(k)", {"k": 30}, "level 30, which the fit has not seen"),
        ("x", {"x": "high"}, "numbers"),
        ("x", {"z": 1.0}, "no column 'x'"),
        ("x", {"x": np.nan}, "'x' is missing"),
        ("log(x)", {"x": -1.0}, r"log\(x\) is nan"),
        ("bs(x, df=4)", {"x": 9.0}, "bounds"),
        ("I(x - x.mean())", {"x": 2.0}, "depends on the other rows"),
    ],
)
def test_rows_that_cannot_be_coded(table, right, rows, message):
    with pytest.raises(ValueError, match=message):
        bp.fit(table, GLM(f"y ~ {right}")).rate(rows)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y", np.nan, "Row 3 .*'y' is missing"),
        ("x", np.nan, "Row 3 .*'x' is missing"),
        ("g", None, "Row 3 .*'g' is missing"),
        ("e", np.nan, "Row 3 .*'e' is missing"),
        ("y", 1.5, "1.5, which is not a count"),
        ("y", -1, "not a count"),
        ("e", -1, "exposure is -1"),
        ("e", 0, "events but no exposure"),
        ("x", np.inf, "x is inf"),
    ],
)
def test_bad_values_are_named_and_never_dropped(table, column, value, message):
    table = table.astype({"y": float})
    table.loc[3, column] = value
    with pytest.raises(ValueError, match=message):
        bp.fit(table, GLM("y ~ x + g", "e"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + g", "one '~'"),
        ("y ~ xx", "Did you mean 'x'"),
        ("y ~ I(x^2)", "not a power"),
        ("y ~ x + (x | g)", "not a group intercept"),
        ("y ~ x +* g", "cannot be read"),
        ("y ~ when", "holds times"),
        ("y ~ poly(x, 100000000)", "over the limit"),
        ("y ~ factor(x):factor(e):g", "over the limit"),
        ("y ~ mine(x)", "cannot be evaluated"),
    ],
)
def test_bad_formulas(table, formula, message):
    with pytest.raises(ValueError, match=message):
        bp.fit(table.assign(when=pd.date_range("2024", periods=60)), GLM(formula))


def test_column_types_do_not_change_the_answer(table):
    expected = bp.fit(table, GLM("y ~ x + g + k")).rate()
    narrow = table.astype({"y": "Int64", "x": "Float64", "g": "category", "k": "int8"})
    np.testing.assert_allclose(bp.fit(narrow, GLM("y ~ x + g + I(k * k)")).rate(), expected)


def test_a_categorical_sets_the_baseline(table):
    table["g"] = pd.Categorical(table["g"], ["unused", "c", "a", "b"])
    assert list(bp.fit(table, GLM("y ~ g")).summary().index) == ["Intercept", "g[T.a]", "g[T.b]"]


def test_groups_nest_and_keep_their_levels(table):
    assert split_formula("y ~ x + (1 | g/k)").groups == (("g",), ("g", "k"))
    coding = Formula(OwnFormula("y ~ (1 | k)")).learn(table)
    assert coding.points(pd.DataFrame({"k": [20.0, 10.0]}))[:, 1].tolist() == [1, 0]
    with pytest.raises(ValueError, match="has not seen"):
        coding.points(pd.DataFrame({"k": [30]}))


def test_a_fold_can_predict_a_level_that_it_lacks(table):
    method, rng = GLM("y ~ g"), np.random.default_rng(0)
    with pytest.warns(bp.DataWarning, match="zero in every row"):
        (fit,) = method.fit_folds(table, [table[table["g"] != "c"]], [rng])
    assert np.isfinite(fit.domain.log_predictive(table)).all()
