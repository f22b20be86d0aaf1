"""Fits against R's SOPs, lme4's variances and high-precision p-values."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from randmanova import RandomEffectsMANOVA, datasets

ROOT = Path(__file__).resolve().parents[1]
DESIGNS = sorted(path.stem for path in ROOT.glob("tests/reference/designs/*.json"))


def check(res, expected):
    assert set(res.df) == set(expected["terms"])
    multivariate, univariate = res.multivariate, res.univariate
    for term, want in expected["terms"].items():
        assert res.df[term] == want["df"]
        assert_allclose(res.sop[term], want["sop"], rtol=1e-9, atol=1e-10)
        if term == "Residual":
            continue
        f_tests, tests = univariate.loc[term], multivariate.loc[term]
        if want["error_term"] is None:
            assert set(f_tests["method"]) == {"approximate"}
            continue
        assert {*f_tests["error_term"], *tests["error_term"]} == {want["error_term"]}
        assert set(f_tests["method"]) == {"exact"}
        assert f_tests["pvalue"].to_dict() == pytest.approx(
            want["univariate_pvalue"], rel=1e-6, abs=0
        )
        if "multivariate" not in want:
            assert set(tests["method"]) == {"unavailable"}
            assert tests["pvalue"].isna().all()
            continue
        assert set(tests["method"]) == {"exact"}
        for name, row in want["multivariate"].items():
            # The reference's own accuracy for traces of three or more roots.
            loose = name in ("pillai", "hotelling_lawley") and (
                min(want["df"], len(want["sop"])) >= 3
            )
            assert tests.loc[name, "value"] == pytest.approx(row["value"], rel=1e-8)
            assert tests.loc[name, "pvalue"] == pytest.approx(
                row["pvalue"], rel=1e-6, abs=1e-8 if loose else 0
            )


@pytest.mark.parametrize("error_term", ["ems", "residual"])
def test_diamonds(reference, paper_diamonds, error_term):
    expected = reference("paper_diamonds")[0][error_term]
    model = RandomEffectsMANOVA(expected["formula"], paper_diamonds)
    check(model.fit(error_term=error_term), expected)


@pytest.mark.parametrize("error_term", ["ems", "residual"])
def test_nhanes_from_moments(reference, error_term):
    expected = reference("paper_nhanes")[0][error_term]
    moments = datasets.load_nhanes_moments()
    model = RandomEffectsMANOVA.from_moments(expected["formula"], *moments)
    check(model.fit(error_term=error_term), expected)


def test_nhanes_from_rows(reference, paper_nhanes):
    expected = reference("paper_nhanes")[0]["ems"]
    check(RandomEffectsMANOVA(expected["formula"], paper_nhanes).fit(), expected)


def test_all_nine_designs_are_here():
    assert len(DESIGNS) == 9


@pytest.mark.parametrize("name", DESIGNS)
def test_design(reference, name):
    expected, data = reference(f"designs/{name}")
    options = {key: expected[key] for key in ("fixed", "restricted")}
    res = RandomEffectsMANOVA.from_formula(expected["formula"], data, **options).fit()
    check(res, expected)
    for response, variances in expected.get("reml_variances", {}).items():
        formula = f"{response} ~{expected['formula'].split('~')[1]}"
        single = RandomEffectsMANOVA(formula, data, **options).fit()
        for method in ("moments", "reml"):
            found = single.components(method).table["variance"].droplevel("response")
            assert found.to_dict() == pytest.approx(variances, rel=1e-4)


def test_the_example_recovers_the_printed_nhanes_row(capsys):
    example = runpy.run_path(
        str(ROOT / "examples/paper_tables.py"), run_name="__main__"
    )
    assert "5.3e-14" in capsys.readouterr().out
    slipped = example["nhanes_with_the_slip"]()
    assert_allclose(
        slipped.sop["Residual"],
        [[8357.7109, -206.4602], [-206.4602, 195.8142]],
        atol=1e-4,
    )
    found = slipped.pvalues.loc[("multivariate", "beta2")].to_numpy()
    assert_allclose(found, [0.496, 0.955, 0.070], atol=5e-4)
    printed = np.array([0.4993, 0.9556, 0.0704])
    assert np.all(abs(found - printed) < 2 * np.sqrt(found * (1 - found) / 10_000))
