"""Components, canonical variates, comparisons, diagnostics and power."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats
from simulation import Simulator, formula, grid, reload, uneven, with_responses
from statsmodels.stats import multivariate
from statsmodels.stats.multitest import multipletests

from randmanova import AnalysisWarning, InputError, RandomEffectsMANOVA, power

FORMULA = "y1 + y2 ~ A * B"


def fit(data, text=FORMULA, **options):
    return RandomEffectsMANOVA(text, data, **options).fit()


def mean_squares(res):
    return {term: res.sop[term].to_numpy() / res.df[term] for term in res.df}


class TestComponents:
    def test_moments(self, clean):
        res = fit(clean)
        ms, found = mean_squares(res), res.components()
        assert_allclose(found.cov["A"], (ms["A"] - ms["A:B"]) / 15)
        assert_allclose(found.cov["A:B"], (ms["A:B"] - ms["Residual"]) / 3)
        assert_allclose(found.corr["Residual"], res.resid.corr())
        y1 = found.table.xs("y1", level="response")
        assert_allclose(y1["share"], y1["variance"] / y1["variance"].sum())

    def test_the_residual_interval_is_chi_square(self, clean):
        res = fit(clean)
        row = res.components(alpha=0.1).table.loc[("Residual", "y1")]
        expected = res.sop["Residual"].iloc[0, 0] / stats.chi2.ppf([0.95, 0.05], 40)
        assert_allclose([row["ci_lower"], row["ci_upper"]], expected)

    def test_an_interval_leaves_zero_just_when_the_f_test_rejects(self, clean):
        res = fit(clean)
        p = res.univariate.loc[("A:B", "y1"), "pvalue"]
        limits = (
            res.components(alpha=2 * p * step).table.loc[("A:B", "y1"), "ci_lower"]
            for step in (0.999, 1.001)
        )
        assert [limit > 0 for limit in limits] == [False, True]

    def test_negative_estimates_are_flagged_and_reml_pools(self):
        data = with_responses(grid(4, A=5), 1)
        data["y1"] -= 0.8 * data.groupby("A")["y1"].transform("mean")
        res = fit(data, "y1 ~ A")
        assert res.components().table["negative"].tolist() == [True, False]
        assert "negative for A" in res.components().notes[0]
        reml = res.components("reml").table["variance"]
        assert reml.tolist() == [0, pytest.approx(data["y1"].var(), rel=1e-7)]

    @pytest.mark.parametrize("scale", [1, 1e4])
    def test_one_way_reml_has_a_closed_form(self, scale):
        """Anderson, Anderson and Olkin: pool along the axes whose roots are below 1."""
        data = with_responses(grid(3, A=4), 4, {"A": np.diag([scale**2, 1, 0, 0])})
        res = fit(data, formula(4, "A"))
        ms = mean_squares(res)
        roots, axes = linalg.eigh(ms["A"], ms["Residual"])
        back = np.linalg.inv(axes)
        error = np.where(roots < 1, (3 * roots + 8) / 11, 1)
        found = res.components("reml").cov
        assert_allclose(found["Residual"], back.T * error @ back, atol=1e-6)
        expected = back.T * np.maximum(roots - 1, 0) @ back / 3
        unit = np.sqrt(np.outer(np.diag(ms["A"]), np.diag(ms["A"])))
        assert_allclose(found["A"] / unit, expected / unit, atol=1e-6)

    @pytest.mark.parametrize("terms", ["A * B", "A * B * D"])
    def test_a_general_optimiser_confirms_the_boundary_maximum(self, terms):
        res = fit(
            with_responses(grid(2, A=4, B=3, D=3), 2, {"A": 1}), formula(2, terms)
        )
        ms, ems, names = mean_squares(res), res.ems.to_numpy(), list(res.ems)
        squares, df = (
            np.array([ms[t] for t in names]),
            np.array([res.df[t] for t in names]),
        )

        def deviance(components):
            expected = np.tensordot(ems, components, 1)
            fitness = np.trace(np.linalg.solve(expected, squares), axis1=1, axis2=2)
            return df @ (np.linalg.slogdet(expected)[1] + fitness)

        def unpack(x):
            lower = np.zeros((len(names), 2, 2))
            lower[:, [0, 1, 1], [0, 0, 1]] = x.reshape(-1, 3)
            return lower @ lower.swapaxes(1, 2)

        start = np.tile([0.5, 0.1, 0.5], len(names))
        peer = optimize.minimize(
            lambda x: deviance(unpack(x)), start, method="BFGS", jac="3-point"
        )
        ours = np.array([res.components("reml").cov[t] for t in names])
        assert -1e-12 < np.linalg.eigvalsh(ours).min() < 1e-12
        assert deviance(ours) <= peer.fun + 1e-9
        assert_allclose(ours, unpack(peer.x), atol=1e-4)

    def test_reml_needs_balance(self, clean):
        with pytest.raises(InputError, match="unbalanced"):
            fit(clean[1:]).components("reml")


def test_canonical_variates_attain_their_roots(clean):
    res = fit(clean)
    table, ms = res.canonical("A"), mean_squares(res)
    roots = linalg.eigvalsh(res.sop["A"], res.sop["A:B"])[::-1]
    assert_allclose(table.loc[("root", "value")], roots)
    raw = table.loc["coefficient"].to_numpy() / np.sqrt(np.diag(ms["A:B"]))[:, None]
    assert_allclose(raw.T @ ms["A:B"] @ raw, np.eye(2), atol=1e-12)
    scores = fit(clean.assign(z=clean[["y1", "y2"]] @ raw[:, 0]), "z ~ A * B")
    assert scores.univariate.loc[("A", "z"), "F"] * 3 / 12 == pytest.approx(roots[0])


class TestPairwise:
    def test_two_groups_match_statsmodels(self):
        data = with_responses(grid([6, 9], A=2), 3)
        row = fit(data, formula(3, "A"), fixed="A").pairwise("A").loc[("a0", "a1")]
        peer = multivariate.test_mvmean_2indep(data.iloc[:6, 1:], data.iloc[6:, 1:])
        assert_allclose([row["T2"], row["pvalue"]], [peer.t2, peer.pvalue])

    @pytest.mark.parametrize("terms", ["A", "A * B"])
    def test_pairs_are_in_level_order_whatever_the_row_order(self, clean, terms):
        table = fit(clean[::-1], formula(2, terms), fixed="A").pairwise("A")
        assert list(table.index) == list(
            itertools.combinations(sorted(set(clean["A"])), 2)
        )

    def test_a_mixed_model_uses_the_interaction(self, clean):
        res = fit(clean, fixed="A")
        table, error = res.pairwise("A"), mean_squares(res)["A:B"] * 2 / 15
        means = clean.groupby("A")[["y1", "y2"]].mean()
        difference = (means.loc["a1"] - means.loc["a3"]).to_numpy()
        t2 = difference @ np.linalg.solve(error, difference)
        row = table.loc[("a1", "a3")]
        assert (row["error_term"], row["method"]) == ("A:B", "exact")
        assert row["pvalue"] == pytest.approx(stats.f.sf(t2 * 11 / 24, 2, 11))
        found = row[["diff[y1]", "diff[y2]", "se[y1]", "se[y2]"]].astype(float)
        assert_allclose(found, [*difference, *np.sqrt(np.diag(error))])
        assert_allclose(
            table["pvalue_adj"], multipletests(table["pvalue"], method="holm")[1]
        )

    @pytest.mark.parametrize(
        "terms", ["A * C(D, Sum)", "A + C(D, Sum)", "A * C(D, Sum) + E"]
    )
    def test_unbalanced_differences_are_of_least_squares_means(self, terms):
        data = with_responses(uneven(grid(A=3, D=4, E=2), 5), 1)
        fixed = [name for name in "ADE" if name in terms]
        table = fit(data, f"y1 ~ {terms}", fixed=fixed).pairwise("A", adjust="sidak")
        peer, name = smf.ols(f"y1 ~ {terms}", data).fit(), "A[T.a2]"
        row = table.loc[("a0", "a2")]
        assert row["method"] == "exact"
        expected = [-peer.params[name], peer.bse[name], peer.pvalues[name]]
        assert_allclose(row[["diff[y1]", "se[y1]", "pvalue"]].astype(float), expected)

    def test_levels_that_never_meet_are_not_compared(self):
        blocks = grid([2, 2, 0, 0] * 2 + [0, 0, 2, 2] * 2, A=4, B=4)
        with pytest.warns(AnalysisWarning, match="2 of its 3 df"):
            res = fit(with_responses(blocks), "y1 + y2 ~ A + B", fixed="A")
        table = res.pairwise("A")
        assert table["method"].tolist() == ["exact", *["unavailable"] * 4, "exact"]

    def test_refusals(self, clean):
        res = fit(clean, fixed="A")
        with pytest.raises(InputError, match="B is random"):
            res.pairwise("B")
        with pytest.raises(InputError, match="multipletests"):
            res.pairwise("A", adjust="tukey")
        with pytest.raises(InputError, match="main effect"):
            fit(clean, fixed=["A", "B"]).pairwise("A:B")


class TestDiagnostics:
    def test_statistics_match_their_definitions(self):
        data = with_responses(grid(8, A=3))
        res = fit(data, "y1 + y2 ~ A")
        table, resid = res.diagnostics().table["value"], res.resid.to_numpy()
        inner = resid @ np.linalg.solve(resid.T @ resid / 24, resid.T)
        assert table["skewness"] == pytest.approx((inner**3).mean())
        assert table["kurtosis"] == pytest.approx((np.diag(inner) ** 2).mean())
        covariances = [np.cov(resid[i : i + 8].T) for i in (0, 8, 16)]
        box = multivariate.test_cov_oneway(covariances, [8] * 3)
        assert table["equal_covariance"] == pytest.approx(box.statistic_base)

    def test_distances_are_studentised_residuals(self):
        data = with_responses(uneven(grid(A=3, B=3), 6), 1)
        largest = fit(data, "y1 ~ A + B").diagnostics().table.loc["outliers", "value"]
        peer = smf.ols("y1 ~ A + B", data).fit().get_influence()
        assert largest == pytest.approx((peer.resid_studentized_internal**2).max())

    def test_faults_are_found(self):
        data = with_responses(grid(30, A=4)).set_axis(range(100, 220))

        def check(**columns):
            return fit(data.assign(**columns), "y1 + y2 ~ A").diagnostics()

        assert (check().table["pvalue"] > 0.05).all()
        assert check(y1=np.exp(data["y1"])).table.loc["skewness", "pvalue"] == 0.001
        wider = data["y1"] * np.where(data["A"] == "a0", 3, 1)
        assert check(y1=wider).table.loc["equal_covariance", "pvalue"] == 0.001
        assert check(
            y2=data["y2"] + 8 * (data.index == 150)
        ).outliers.index.tolist() == [150]

    def test_pairs_of_rows_leave_some_checks_unavailable(self):
        table = fit(with_responses(grid(2, A=5, B=4))).diagnostics().table
        assert table["method"].tolist() == ["unavailable", "montecarlo"] * 2

    def test_the_repeated_people_of_nhanes(self, paper_nhanes):
        found = fit(
            paper_nhanes, "BMI + TotChol ~ Education * MaritalStatus"
        ).diagnostics()
        twins = paper_nhanes.index[paper_nhanes["ID"].duplicated(keep=False)]
        assert sorted(found.repeated.index) == sorted(twins)
        assert "same cell: 32 rows" in " ".join(found.notes)


class TestPower:
    def test_one_response_has_the_closed_form(self):
        sizes = {"A": 0.4, "B": 0.3, "A:B": 0.2, "Residual": 1.5}
        table = power("y ~ A * B", {"A": 4, "B": 5}, 3, sizes, fixed="A", rng=0)[
            "power"
        ]
        error = 1.5 + 3 * 0.2
        shifted = stats.ncf.sf(stats.f.isf(0.05, 3, 12), 3, 12, 3 * 15 * 0.4 / error)
        scaled = stats.f.sf(
            stats.f.isf(0.05, 4, 12) * error / (error + 12 * 0.3), 4, 12
        )
        assert_allclose(table["A"].drop("beta2"), shifted)
        assert_allclose(table["B"].drop("beta2"), scaled)

    @pytest.mark.parametrize(
        ("levels", "terms"),
        [({"A": 3, "B": 5}, "A * B"), ({"A": 3, "B": 4, "D": 4}, "A * B * D")],
    )
    def test_two_responses_agree_with_raw_data(self, levels, terms):
        random = {"B": [[0.5, 0.3], [0.3, 0.4]], "A:B": [[0.3, -0.1], [-0.1, 0.1]]}
        effects = np.array([[0, 0], [0.9, 0.2], [0.3, -0.6]])
        frame, rng, runs = grid(2, **levels), np.random.default_rng(0), 600
        model = RandomEffectsMANOVA(formula(2, terms), with_responses(frame), fixed="A")
        simulate, shift = (
            Simulator(frame, 2, random),
            effects[pd.factorize(frame["A"])[0]],
        )
        fits = (reload(model, simulate(rng) + shift).fit() for _ in range(runs))
        rates = np.mean(
            [res.pvalues.to_numpy()[:5].T.ravel() < 0.05 for res in fits], axis=0
        )
        sizes = random | {"A": np.cov(effects, rowvar=False), "Residual": np.eye(2)}
        table = power(f"~ {terms}", levels, 2, sizes, fixed="A", rng=0)
        known = (table["method"] != "unavailable").to_numpy()
        assert not rates[~known].any()
        p = table["power"].to_numpy()[known]
        assert np.all(abs(rates[known] - p) < 4 * np.sqrt(p * (1 - p) / runs))

    def test_no_effect_gives_alpha(self):
        table = power(
            "~ A / B", {"A": 6, "B": 3}, 2, {"Residual": np.eye(3)}, alpha=0.1, rng=0
        )
        assert (abs(table["power"] - 0.1) < 4 * table["se"]).all()

    @pytest.mark.parametrize(
        ("levels", "sizes", "message"),
        [
            ({"A": 2}, {"Residual": 1}, "no count for 'B'"),
            ({"A": 2, "B": 1}, {"Residual": 1}, "2 or more"),
            ({"A": 10**6, "B": 10**6}, {"Residual": 1}, "limit"),
            ({"A": 2, "B": 3}, {"A": 1}, "Residual"),
            ({"A": 2, "B": 3}, {"Residual": 0}, "positive definite"),
            ({"A": 2, "B": 3}, {"Residual": np.eye(2), "B": 1}, "2 by 2"),
            ({"A": 2, "B": 3}, {"Residual": np.eye(2), "A": np.eye(2)}, "at most 1"),
        ],
    )
    def test_bad_input(self, levels, sizes, message):
        with pytest.raises(InputError, match=message):
            power("~ A * B", levels, 2, sizes, fixed="A")
