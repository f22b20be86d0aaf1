"""Unbalanced designs, against statsmodels and against dense linear algebra."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from simulation import Simulator, formula, grid, nested, reload, uneven, with_responses
from statsmodels.stats.anova import anova_lm

from randmanova import AnalysisWarning, InputError, RandomEffectsMANOVA
from randmanova.design import _layout, _spans


@pytest.mark.parametrize("terms", ["A * B * D", "A * B + D", "A + B + D", "A / B"])
def test_fixed_factors_give_type_two_tests(terms):
    data = with_responses(uneven(grid(A=3, B=4, D=2), 6), 2, {"A": 1, "A:B": 1})
    fixed = [f for f in "ABD" if f in terms]
    res = RandomEffectsMANOVA(formula(2, terms), data, fixed=fixed).fit()
    assert set(res.univariate["method"]) == set(res.multivariate["method"]) == {"exact"}
    for response in ("y1", "y2"):
        peer = smf.ols(f"{response} ~ {terms}", data).fit()
        table = anova_lm(peer, typ=2).drop("Residual")
        ours = res.univariate.xs(response, level="response").loc[table.index]
        assert_allclose(ours[["sum_sq", "df_num", "F", "pvalue"]], table, rtol=1e-8)
        assert_allclose(res.resid[response], peer.resid, atol=1e-10)


def projection(data, *terms):
    """Give the hat matrix of some terms' indicators, from a dense pseudo-inverse."""
    blocks = [np.ones((len(data), 1))] + [indicators(data, term) for term in terms]
    x = np.hstack(blocks)
    return x @ np.linalg.pinv(x, rcond=1e-10)


def indicators(data, term):
    return pd.get_dummies(data.groupby(term.split(":")).ngroup()).to_numpy(float)


def test_empty_cells_reduce_the_df():
    data = with_responses(uneven(grid(A=4, B=5), 5, empty=0.25))
    res = RandomEffectsMANOVA("y1 + y2 ~ A * B", data, fixed=["A", "B"]).fit()
    y = data[["y1", "y2"]].to_numpy()
    for term, others in {"A": ["B"], "B": ["A"], "A:B": ["A", "B"]}.items():
        form = projection(data, term, *others) - projection(data, *others)
        assert_allclose(res.sop[term], y.T @ form @ y)
        assert res.df[term] == round(np.trace(form))
    assert res.df["A:B"] == 12 - 5
    assert "5 of 20 cells are empty" in res.notes[0]


def test_two_random_factors_use_unweighted_means():
    data = with_responses(uneven(grid(A=4, B=5), 20), 1, {"A": 1, "A:B": 2})
    res = RandomEffectsMANOVA("y1 ~ A * B", data).fit()
    cells = data.groupby(["A", "B"])["y1"].agg(["mean", "size"]).reset_index()
    y, inverse = cells["mean"].to_numpy(), np.diag(1 / cells["size"])
    main = projection(cells, "A") - projection(cells)
    interaction = np.eye(20) - projection(cells, "A", "B")
    error = res.sop["Residual"].iloc[0, 0] / res.df["Residual"]
    gamma = (y @ interaction @ y / error - np.trace(interaction @ inverse)) / 12
    assert gamma > 0
    products = (form @ (gamma * np.eye(20) + inverse) for form in (main, interaction))
    q, v = (np.trace(p) ** 2 / np.trace(p @ p) for p in products)
    f = (y @ main @ y / 3) / (y @ interaction @ y / 12)
    row = res.univariate.loc[("A", "y1")]
    assert_allclose(
        row[["F", "df_num", "df_den", "pvalue"]].astype(float),
        [f, q, v, stats.f.sf(f, q, v)],
    )
    assert res.univariate["method"].tolist() == ["approximate", "approximate", "exact"]


def test_one_way_components_use_the_textbook_group_size():
    n = np.array([2, 9, 4, 14, 3])
    res = RandomEffectsMANOVA("y1 ~ A", with_responses(grid(n, A=5), 1)).fit()
    assert res.ems.loc["A", "A"] == pytest.approx((n.sum() - n @ n / n.sum()) / 4)


@pytest.mark.parametrize(
    ("frame", "terms", "restricted"),
    [
        (uneven(nested([2, 5, 3, 4]), 5), "A / B", False),
        (uneven(grid(A=3, B=4), 5, empty=0.2), "A * B", False),
        (uneven(grid(A=3, B=4), 5, empty=0.2), "A * B", True),
    ],
)
def test_moment_estimates_are_unbiased(frame, terms, restricted):
    """Estimates are quadratic, so their mean is a sum over a basis of the effects."""
    fixed = ["A"] if restricted else []
    data = with_responses(frame, 1)
    model = RandomEffectsMANOVA(
        f"y1 ~ {terms}", data, fixed=fixed, restricted=restricted
    )
    names = list(model.fit().components().cov)
    for term in names:
        basis = np.eye(len(frame)) if term == "Residual" else indicators(frame, term)
        if restricted and term == "A:B":
            a, b = indicators(frame, "A") - 1 / 3, indicators(frame, "B")
            basis = (a[:, :, None] * b[:, None, :]).reshape(len(frame), -1)
        fits = (reload(model, column[:, None]).fit() for column in basis.T)
        mean = sum(res.components().table["variance"].to_numpy() for res in fits)
        assert_allclose(mean, [name == term for name in names], atol=1e-9)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("A * B * D", {}),
        ("A / B / D", {}),
        ("A * B * D", {"fixed": "A", "restricted": True}),
    ],
)
def test_balanced_data_gets_the_balanced_answer_by_either_route(
    monkeypatch, terms, options
):
    data = with_responses(grid(2, A=4, B=4, D=4))
    balanced = RandomEffectsMANOVA(formula(2, terms), data, **options).fit()
    monkeypatch.setattr(_layout, "_clash", lambda *_: ("A", "B"))
    general = RandomEffectsMANOVA(formula(2, terms), data, **options).fit()
    assert "unbalanced" in general.notes[0]
    assert_allclose(general.ems, balanced.ems, atol=1e-9)
    shown = general.pvalues.drop(["beta2", "roy"], level=1)
    assert_allclose(shown, balanced.pvalues.loc[shown.index], rtol=1e-6)


def test_two_levels_have_one_root_though_a_mean_square_joins_them():
    data = with_responses(uneven(nested([3, 9]), 20, seed=1), 2, {"A": 5, "A:B": 1})
    res = RandomEffectsMANOVA("y1 + y2 ~ A / B", data).fit()
    assert any("MS(A + " in note for note in res.notes)
    (correlation,) = res.canonical("A").loc[("root", "correlation")]
    sizes = res.multivariate.loc["A", "partial_eta_sq"]
    assert_allclose(sizes[["wilks", "pillai", "hotelling_lawley"]], correlation**2)


def test_one_extra_row_changes_little():
    """The residual then has 1 df, but hardly any weight in the error term."""
    data = with_responses(
        grid([0] + [1] * 34 + [2], A=3, B=12), 2, {"A": 0.5, "A:B": 3}
    )
    fits = [
        RandomEffectsMANOVA("y1 + y2 ~ A / B", d, fixed="A").fit()
        for d in (data[:-1], data)
    ]
    for table in (
        lambda r: r.univariate.loc["A"],
        lambda r: r.multivariate.loc["A"][1:4],
    ):
        before, after = map(table, fits)
        assert_allclose(after["df_den"], before["df_den"], rtol=0.05)
        assert_allclose(after["partial_eta_sq"], before["partial_eta_sq"], atol=0.05)
    assert (fits[1].pairwise("A", adjust="sidak")["df_den"] > 28).all()


@pytest.mark.parametrize(
    ("groups", "message"), [(3, "1 of its 2 df"), (2, "4% of its")]
)
def test_a_mislabelled_row_that_breaks_the_nesting(groups, message):
    data = with_responses(grid(S=18, T=4), 1).assign(G=np.arange(72) * groups // 72)
    data.loc[0, "G"] = 1
    with pytest.warns(AnalysisWarning) as caught:
        RandomEffectsMANOVA("y1 ~ G + T + S", data, fixed=["G", "T"])
    assert str(caught[0].message).startswith("G is partly confounded")
    assert message in str(caught[0].message)


def test_unequal_groups_of_subjects():
    data = with_responses(nested([4, 12]).merge(grid(T=2), "cross"), 1)
    data["y1"] += np.where(data["A"] == "a0", 6, -2) * (data["T"] == "t1")
    res = RandomEffectsMANOVA("y1 ~ A * T + A:B", data, fixed=["A", "T"]).fit()
    assert any("presume that A:T has no effect" in note for note in res.notes)
    means = data.groupby(["T", "A"])["y1"].mean().groupby("T").mean()
    variance = res.sop["Residual"].iloc[0, 0] / 14 * (2 / 4 + 2 / 12) / 4
    row = res.pairwise("T").iloc[0]
    assert_allclose(
        [row["diff[y1]"], row["se[y1]"] ** 2], [means["t0"] - means["t1"], variance]
    )


def test_columns_may_be_examined_in_batches(monkeypatch):
    data = with_responses(uneven(grid(A=3, B=3, D=3), 4, empty=0.15))
    whole = RandomEffectsMANOVA("y1 + y2 ~ A * B * D", data).fit()
    monkeypatch.setattr(_spans, "_BATCH", 1)
    batched = RandomEffectsMANOVA("y1 + y2 ~ A * B * D", data).fit()
    assert_allclose(batched.pvalues, whole.pvalues)


def test_a_term_that_cannot_be_estimated_is_reported():
    staircase = grid([3, 3, 0, 0, 3, 3, 0, 0, 3], A=3, B=3)
    res = RandomEffectsMANOVA("y1 + y2 ~ A * B", with_responses(staircase)).fit()
    assert res.df["A:B"] == 0
    assert set(res.univariate["method"]) == {"unavailable"}
    text = " ".join(str(res).split())
    assert "No test of A:B is available: the occupied cells leave it no degrees" in text
    assert "No test of A and B is available: its error term needs" in text
    assert res.components().table["variance"].isna().sum() == 6


def test_a_component_that_differs_between_responses_keeps_the_level():
    frame = grid([1] * 12 + [30] * 36, A=8, B=6)
    model = RandomEffectsMANOVA("y1 + y2 ~ A * B", with_responses(frame))
    simulate = Simulator(frame, 2, {"A:B": np.diag([10, 0])})
    rng = np.random.default_rng(0)
    wilks = [
        reload(model, simulate(rng)).fit().pvalues["A"].iloc[1] for _ in range(1000)
    ]
    assert 0.02 < np.mean(np.array(wilks) < 0.05) <= 0.075


@pytest.mark.parametrize("terms", ["cut * color", "cut * color * clarity"])
def test_all_the_diamonds(diamonds, terms):
    res = RandomEffectsMANOVA(f"carat + price ~ {terms}", diamonds).fit()
    assert res.nobs == 53_940
    assert res.pvalues.drop(["beta2", "roy"], level=1).notna().all(axis=None)
    cells = diamonds.groupby(terms.split(" * "), observed=True)["price"]
    within = ((diamonds["price"] - cells.transform("mean")) ** 2).sum()
    assert res.sop["Residual"].loc["price", "price"] == pytest.approx(within)


def test_the_limit_on_cells():
    assert (
        RandomEffectsMANOVA("y1 ~ A", with_responses(grid(2, A=5001), 1)).nobs == 10_002
    )
    at_the_limit = with_responses(grid(2, A=50, B=100), 1)[1:]
    assert RandomEffectsMANOVA("y1 ~ A / B", at_the_limit).fit().df["A:B"] == 4950
    with pytest.raises(InputError, match=r"5,001 cells.*5,000.*balance\(\)"):
        RandomEffectsMANOVA("y1 ~ A", with_responses(grid(2, A=5001), 1)[1:])
