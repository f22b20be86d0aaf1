"""What the summaries and the plots show."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from simulation import formula, grid, uneven, with_responses
from statsmodels.iolib.summary import Summary

from randmanova import InputError, RandomEffectsMANOVA


@pytest.fixture
def paper(paper_diamonds):
    return RandomEffectsMANOVA("carat + price ~ cut * color", paper_diamonds).fit()


@pytest.fixture
def hostile(clean):
    names = {"y1": "<b>50% & $x_1$", "y2": "{#}~^\\[é]", "A": "a<i>", "B": "[b_]"}
    y1, y2, a, b = (f"Q({name!r})" for name in names.values())
    return RandomEffectsMANOVA(
        f"{y1} + {y2} ~ {a} * {b}", clean[1:].rename(columns=names)
    ).fit()


@pytest.fixture(scope="module")
def wide():
    factors = {"laboratory": 3, "instrument_type": 3, "operator": 3, "day": 3}
    data = with_responses(uneven(grid(**factors), 3), 5)
    return RandomEffectsMANOVA(formula(5, " * ".join(factors)), data).fit()


def test_the_summary_has_both_tables(paper):
    assert isinstance(paper.summary(), Summary)
    assert repr(paper) == str(paper.summary())
    text = re.sub(" +", " ", str(paper))
    proper, residual = text.split("against the residual, as in the paper")
    assert "Random cut (5 levels), color (7 levels)" in proper
    assert "105 rows in 35 cells, 3 rows a cell, balanced" in proper
    assert "Error term cut:color cut:color Residual" in proper
    assert "beta2 5.3e-14 7.6e-10 0.0143" in residual
    assert "carat 2.5e-14 0.0526 0.0056" in residual
    assert "beta2,5.3e-14,7.6e-10,0.0143" in paper.summary().as_csv()
    assert "as in the paper" not in str(paper.model.fit(error_term="residual"))


def test_no_pvalue_prints_as_zero(diamonds):
    res = RandomEffectsMANOVA("carat + price ~ color", diamonds).fit()
    assert "wilks <1e-300" in re.sub(" +", " ", str(res))
    assert any("stored as 0" in note for note in res.notes)


def test_wide_tables_wrap_and_lose_nothing(wide):
    text = str(wide)
    assert max(map(len, text.splitlines())) <= 88
    rows = re.findall(r"^y1 +(.*)", text.split("against the residual")[0], re.MULTILINE)
    shown = [float(p.lstrip("~")) for row in rows for p in row.split()]
    assert_allclose(shown, wide.pvalues.loc[("univariate", "y1")], atol=5e-5)


def test_a_long_error_term_points_to_its_note(wide):
    note = int(re.search(r"Error term +see note (\d+)", str(wide))[1])
    assert wide.notes[note - 1].startswith("No single error term fits laboratory: ")


def test_html_keeps_names_as_text(hostile):
    for res in (hostile, hostile.components(), hostile.diagnostics()):
        page = res._repr_html_()
        assert "$" not in page
        assert ElementTree.fromstring(page).find(".//i") is None
    text = "".join(ElementTree.fromstring(hostile._repr_html_()).itertext())
    assert "Q('<b>50% & $x_1$')" in text


def test_latex_escapes_names(hostile):
    escaped = r"\textless{}b\textgreater{}50\% \& \$x\_1\$"
    assert escaped in hostile.summary().as_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(paper, hostile, wide, tmp_path):
    parts = (paper, hostile, wide, wide.components(), hostile.diagnostics())
    body = "\n\\clearpage\n".join(part.summary().as_latex() for part in parts)
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "summary.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "summary.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=60)
    assert run.returncode == 0, run.stdout
    assert b"Overfull" not in run.stdout


class TestPlots:
    def test_the_ellipses_touch_at_the_level_of_roys_test(self, paper):
        p = paper.pvalues.loc[("multivariate", "roy"), "color"]
        ax = paper.plot_he("color", alpha=p).axes[0]
        error, hypothesis, centre = (line.get_xydata() for line in ax.lines[:3])
        shape = paper.sop["cut:color"] / 24 * 2 * stats.f.ppf(0.68, 2, 24)

        def radius(points):
            offsets = points - centre
            return np.einsum("ij,ji->i", offsets, np.linalg.solve(shape, offsets.T))

        assert_allclose(radius(error), 1)
        assert radius(hypothesis).max() == pytest.approx(1, abs=1e-3)
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("carat", "price")

    def test_shares(self, paper):
        from matplotlib import pyplot

        figure, ax = pyplot.subplots()
        assert paper.plot_components("reml", ax=ax) is figure
        widths = [bar.get_width() for bar in ax.patches]
        assert_allclose(widths, 100 * paper.components("reml").table["share"])

    def test_residuals(self, paper):
        quantiles, carat, _ = paper.plot_diagnostics().axes
        assert quantiles.lines[0].get_ydata().mean() == pytest.approx(2)
        assert_allclose(carat.lines[0].get_ydata(), paper.resid["carat"])

    def test_odd_names_are_drawn(self, hostile):
        for figure in (
            hostile.plot_he(),
            hostile.plot_components(),
            hostile.plot_diagnostics(),
        ):
            figure.canvas.draw()
            assert all(ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)

    def test_refusals(self, clean):
        with pytest.raises(InputError, match="two different responses"):
            RandomEffectsMANOVA("y1 ~ A", clean).fit().plot_he()
        with pytest.raises(InputError, match="A has no multivariate test.*constant"):
            RandomEffectsMANOVA("y1 + y2 ~ A", clean.assign(y2=1)).fit().plot_he()
