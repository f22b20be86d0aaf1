"""Error terms, df and tests of balanced designs, against textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from simulation import (
    Simulator,
    formula,
    grid,
    latin_square,
    reload,
    replicate,
    with_responses,
)
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.anova import AnovaRM

from randmanova import InputError, RandomEffectsMANOVA
from randmanova.distributions import null_distribution


def fit(terms, frame, dim=2, **options):
    data = with_responses(frame, dim)
    return RandomEffectsMANOVA(formula(dim, terms), data, **options).fit()


def error_terms(res):
    return res.univariate["error_term"].xs("y1", level="response").to_dict()


def test_the_default_holds_its_level_where_the_residual_does_not():
    frame = grid(5, A=5, B=6)
    model = RandomEffectsMANOVA("y1 + y2 ~ A * B", with_responses(frame))
    simulate, rng = Simulator(frame, 2, {"B": 1, "A:B": 1}), np.random.default_rng(1)
    runs, rejected = 1000, {"ems": 0, "residual": 0}
    for _ in range(runs):
        fresh = reload(model, simulate(rng))
        for choice in rejected:
            rejected[choice] += fresh.fit(error_term=choice).pvalues["A"].iloc[0] < 0.05
    margin = 3 * np.sqrt(0.05 * 0.95 / runs)
    assert rejected["ems"] / runs == pytest.approx(0.05, abs=margin)
    assert rejected["residual"] / runs == pytest.approx(0.95, abs=margin)


def test_statistics_and_effect_sizes_match_statsmodels(clean):
    res = RandomEffectsMANOVA("y1 + y2 ~ A * B", clean, fixed=["A", "B"]).fit()
    peer = MANOVA.from_formula("y1 + y2 ~ C(A, Sum) * C(B, Sum)", clean).mv_test()
    for ours, theirs in (("A", "C(A, Sum)"), ("A:B", "C(A, Sum):C(B, Sum)")):
        table, expected = res.multivariate.loc[ours], peer.results[theirs]["stat"]
        wilks, pillai, trace, roy = expected["Value"].astype(float)
        assert_allclose(table["value"].iloc[1:], [wilks, pillai, trace, roy])
        # Rao's F is exact for two responses.
        assert table.loc["wilks", "pvalue"] == pytest.approx(expected["Pr > F"].iloc[0])
        sizes = [
            np.nan,
            1 - wilks**0.5,
            pillai / 2,
            trace / (2 + trace),
            roy / (1 + roy),
        ]
        assert_allclose(table["partial_eta_sq"], sizes)
    squares, error = np.diag(res.sop["A"]), np.diag(res.sop["Residual"])
    assert_allclose(
        res.univariate.loc["A", "partial_eta_sq"], squares / (squares + error)
    )


@pytest.mark.parametrize(("restricted", "interaction"), [(False, 3), (True, 0)])
def test_expected_mean_squares_of_a_mixed_model(restricted, interaction):
    res = fit("A * B", grid(3, A=4, B=5), fixed="A", restricted=restricted)
    assert list(res.ems) == list(res.ems.index) == ["A", "B", "A:B", "Residual"]
    expected = [[15, 0, 3, 1], [0, 12, interaction, 1], [0, 0, 3, 1], [0, 0, 0, 1]]
    assert res.ems.to_numpy().tolist() == expected


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("unique", [False, True])
def test_between_and_within_subject_factors(restricted, unique):
    frame = grid(2, G=3, S=4, T=3)
    terms = "G * T + G:S + G:S:T"
    if unique:
        frame, terms = frame.assign(S=frame["G"] + frame["S"]), "G * T + S + S:T"
    res = fit(terms, frame, fixed=["G", "T"], restricted=restricted)
    subject, by_time = ("S", "S:T") if unique else ("G:S", "G:S:T")
    assert error_terms(res) == {
        "G": subject,
        "T": by_time,
        "G:T": by_time,
        subject: "Residual" if restricted else by_time,
        by_time: "Residual",
    }
    assert (res.df[subject], res.df[by_time]) == (9, 18)


def test_repeated_measures_match_statsmodels():
    data = with_responses(grid(S=7, T=3, U=4), 1, {"S": 1, "S:T": 1})
    res = RandomEffectsMANOVA("y1 ~ S * T * U", data, fixed=["T", "U"]).fit()
    peer = AnovaRM(data, "y1", "S", ["T", "U"]).fit().anova_table
    ours = res.univariate.droplevel("response").loc[peer.index]
    assert_allclose(ours[["F", "df_num", "df_den", "pvalue"]], peer)


def test_omitted_interactions_join_the_residual():
    frame = grid(2, A=3, B=4, D=3)
    full, small = fit("A * B * D", frame), fit("A * B + D", frame)
    pooled = ["A:D", "B:D", "A:B:D", "Residual"]
    assert_allclose(small.sop["Residual"], sum(full.sop[t] for t in pooled))
    assert small.df["Residual"] == sum(full.df[t] for t in pooled)
    assert error_terms(small)["D"] == "Residual"


def test_a_quasi_f_test_is_satterthwaites():
    res = fit("A * B * D", grid(2, A=5, B=4, D=3))
    ms = {term: res.sop[term].to_numpy() / res.df[term] for term in res.df}

    def side(*terms):
        whole = sum(ms[t][0, 0] for t in terms)
        return whole, whole**2 / sum(ms[t][0, 0] ** 2 / res.df[t] for t in terms)

    (top, q), (bottom, v) = side("A", "A:B:D"), side("A:B", "A:D")
    row = res.univariate.loc[("A", "y1")]
    expected = [top / bottom, q, v, stats.f.sf(top / bottom, q, v)]
    assert_allclose(row[["F", "df_num", "df_den", "pvalue"]].astype(float), expected)
    assert any("MS(A + A:B:D) against MS(A:D + A:B)" in note for note in res.notes)

    tests, error = res.multivariate.loc["A"], ms["A:B"] + ms["A:D"]
    shares = {t: ms[t] @ np.linalg.inv(error) for t in ("A:B", "A:D")}
    spread = sum(
        (np.trace(x @ x) + np.trace(x) ** 2) / res.df[t] for t, x in shares.items()
    )
    q, v = tests.loc["wilks", ["df_num", "df_den"]]
    assert v == pytest.approx(6 / spread)
    wilks = np.linalg.det(v * error) / np.linalg.det(
        v * error + q * (ms["A"] + ms["A:B:D"])
    )
    assert tests.loc["wilks", "pvalue"] == pytest.approx(
        null_distribution("wilks", 2, q, v).pvalue(wilks)
    )
    assert tests["method"].tolist() == [
        "unavailable",
        *["approximate"] * 3,
        "unavailable",
    ]
    assert any("beta2 and roy are withheld" in note for note in res.notes)


def test_a_dict_overrides_an_error_term_and_says_what_that_assumes(clean):
    model = RandomEffectsMANOVA("y1 + y2 ~ A * B", clean)
    res = model.fit(error_term={"A": "Residual", "B": "B:A"})
    assert_allclose(res.pvalues["A"], model.fit(error_term="residual").pvalues["A"])
    assert_allclose(res.pvalues["B"], model.fit().pvalues["B"])
    assert [note for note in res.notes if "chosen error" in note] == [
        "With the chosen error term, the null hypothesis for A also sets the effects "
        "of A:B to zero."
    ]
    for wrong, message in [
        ({"A": "A"}, "cannot be"),
        ({"A": "AB"}, "'A:B'"),
        ("E", "ems"),
    ]:
        with pytest.raises(InputError, match=message):
            model.fit(error_term=wrong)


def test_two_levels_rest_on_few_df():
    res = fit("A * B", grid(4, A=2, B=3))
    assert "The tests of A and B rest on very few error df (2)" in " ".join(res.notes)


def test_beta2_says_when_it_rejects_for_too_little_variation():
    data = with_responses(grid(6, A=21))
    means = data.groupby("A")[["y1", "y2"]].transform("mean")
    for scale, flagged in ((0.3, True), (3, False)):
        moved = data.assign(**(data[["y1", "y2"]] + (scale - 1) * means))
        res = RandomEffectsMANOVA("y1 + y2 ~ A", moved).fit()
        assert res.pvalues.loc[("multivariate", "beta2"), "A"] < 0.001
        assert any("differ less" in note for note in res.notes) == flagged


def test_a_missing_margin_is_named():
    with pytest.raises(InputError, match="share A, which is not in the formula"):
        fit("A:B + A:D", grid(2, A=3, B=3, D=3))


def test_an_interaction_with_a_nested_factor_adds_nothing():
    frame = grid(2, A=3, B=4)
    res = fit("A * B", frame.assign(B=frame["A"] + frame["B"]))
    assert dict(res.df) == {"A": 2, "B": 9, "A:B": 0, "Residual": 12}
    assert (
        "No test of A:B is available: it splits the rows into the same groups as B."
        in res.notes
    )


def test_a_fixed_factor_inside_a_random_one_is_random_however_labelled():
    frame = grid(2, A=3, B=4)
    reused = fit("A / B", frame, fixed="B")
    unique = fit("A + B", frame.assign(B=frame["A"] + frame["B"]), fixed="B")
    assert_allclose(reused.pvalues, unique.pvalues)
    assert "nested in A" in unique.notes[0]


def test_a_factor_aliased_with_a_fixed_interaction_is_noted():
    res = fit("A * B + D", replicate(latin_square(4), 2), fixed=["A", "B", "D"])
    assert res.notes[0].startswith("The levels of A:B determine those of D")


def test_a_huge_root_leaves_the_small_one_accurate(clean):
    """With one root near infinity, Pillai's trace hangs on the other."""
    effect = clean["A"].map({"a0": 0, "a1": 1, "a2": 5, "a3": 2})
    found = []
    for size in (1e5, 1e9):
        data = clean.assign(
            y1=clean["y1"] + size * effect, y2=clean["y2"] + size * effect
        )
        res = RandomEffectsMANOVA("y1 + y2 ~ A * B", data).fit()
        found.append(res.pvalues.loc[("multivariate", "pillai"), "A"])
    assert found[1] == pytest.approx(found[0], rel=1e-4)


def test_residuals_keep_the_index_and_rebuild_the_sop(clean):
    data = clean.set_axis([f"row{i}" for i in range(len(clean))]).sample(
        frac=1, random_state=0
    )
    res = RandomEffectsMANOVA("y1 + y2 ~ A + B", data).fit()
    pd.testing.assert_frame_equal(res.resid + res.fittedvalues, data[["y1", "y2"]])
    assert_allclose(res.resid.T @ res.resid, res.sop["Residual"])


def test_results_are_read_only(clean):
    res = RandomEffectsMANOVA("y1 + y2 ~ A * B", clean).fit()
    before = str(res)
    for table in (res.pvalues, res.sop["A"], res.ems):
        table.iloc[0, 0] = -1
    res.notes.append("mine")
    with pytest.raises(AttributeError):
        res.pvalues = None
    assert str(res) == before
    assert "D" not in res.sop


class TestMonteCarlo:
    @pytest.mark.parametrize("levels", [2, 5])
    def test_agrees_with_the_exact_pvalues(self, levels):
        data = with_responses(grid(2, A=levels, B=6), 3)
        model = RandomEffectsMANOVA(formula(3, "A * B"), data)
        table = model.fit(method="montecarlo", n_draws=40_000, rng=0).multivariate
        p = table["pvalue"]
        assert set(table["method"]) == {"montecarlo"}
        assert_allclose(table["se"], np.sqrt(p * (1 - p) / 40_000))
        assert (abs(p - model.fit().multivariate["pvalue"]) < 4 * table["se"]).all()

    def test_is_seeded_and_never_zero(self, paper_diamonds):
        model = RandomEffectsMANOVA("carat + price ~ cut * color", paper_diamonds)
        options = {"error_term": "residual", "method": "montecarlo", "n_draws": 999}
        first, again, other = (model.fit(**options, rng=seed) for seed in (1, 1, 2))
        assert first.pvalues.equals(again.pvalues)
        assert not first.pvalues.equals(other.pvalues)
        assert first.pvalues.loc[("multivariate", "beta2"), "cut"] == 1 / 1000
        assert set(first.univariate["method"]) == {"exact"}
        assert "Monte Carlo standard errors" in str(first)

    def test_an_approximate_test_keeps_its_label(self, clean):
        res = RandomEffectsMANOVA("y1 + y2 ~ A * B", clean[1:]).fit(
            method="montecarlo", rng=0
        )
        methods = res.multivariate["method"].xs("wilks", level="statistic")
        assert methods.tolist() == ["approximate", "approximate", "montecarlo"]
