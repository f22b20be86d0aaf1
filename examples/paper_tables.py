"""Tables 1 and 2 of Genest, MacKay and Ouimet, computed beside their printed values."""

import numpy as np

from randmanova import RandomEffectsMANOVA, balance, datasets

NHANES = "BMI + TotChol ~ Education * MaritalStatus"
DIAMONDS = "carat + price ~ cut * color"

PRINTED_NHANES = {
    "beta2": (0.4993, 0.9556, 0.0704),
    "BMI": (0.0577, 0.2910, 0.0008),
    "TotChol": (0.3035, 0.4935, 0.0047),
}
PRINTED_DIAMONDS = {
    "beta2": (0.0000, 0.0000, 0.0153),
    "carat": (0.0000, 0.0526, 0.0056),
    "price": (0.0000, 0.0054, 0.0115),
}


def nhanes_with_the_slip():
    """Repeat the indexing of the authors' script, which misplaces the cell means."""
    cells, within = datasets.load_nhanes_moments()
    cells = cells.sort_values(["Education", "MaritalStatus"])
    means = cells[["BMI", "TotChol"]].to_numpy().reshape(5, 6, 2)
    # Listed with marital status varying fastest, read back with education fastest.
    misplaced = means.reshape(6, 5, 2).swapaxes(0, 1)

    def sop(deviations):
        flat = deviations.reshape(-1, 2)
        return 5 * flat.T @ flat

    additive = means.mean(0) + means.mean(1, keepdims=True) - means.mean((0, 1))
    # A model needs cell means whose SOPs are the script's. Its main effects are right,
    # so keep them, and put in an interaction that has the script's SOP.
    interaction = means - additive
    right = np.linalg.cholesky(sop(interaction))
    slipped = np.linalg.cholesky(sop(misplaced - additive))
    stand_in = additive + interaction @ np.linalg.solve(right.T, slipped.T)
    cells[["BMI", "TotChol"]] = stand_in.reshape(-1, 2)
    error = within + sop(means - misplaced)
    model = RandomEffectsMANOVA.from_moments(NHANES, cells, error)
    return model.fit(error_term="residual")


def line(label, source, pvalues):
    texts = (f"{p:.1e}" if 0 < p < 1e-4 else f"{p:.4f}" for p in pvalues)
    print(f"{label:<9}{source:<32}" + "".join(f"{text:>10}" for text in texts))


def table(title, model, printed, slipped=None):
    fits = {
        "computed, against the residual": model.fit(error_term="residual"),
        "computed, proper error terms": model.fit(),
    }
    print(f"\n{title}\n{'':<41}{'A':>10}{'B':>10}{'AB':>10}")
    for label, pvalues in printed.items():
        row = ("multivariate" if label == "beta2" else "univariate", label)
        line(label, "printed", pvalues)
        if slipped is not None and label == "beta2":
            line("", "computed, repeating the slip", slipped.pvalues.loc[row])
        for source, res in fits.items():
            line("", source, res.pvalues.loc[row])


def main():
    nhanes = RandomEffectsMANOVA.from_moments(NHANES, *datasets.load_nhanes_moments())
    title = "Table 1. NHANES: education (A) and marital status (B)"
    table(title, nhanes, PRINTED_NHANES, nhanes_with_the_slip())

    rows = balance(datasets.load_diamonds(), ["cut", "color"], n=3, method="first")
    title = "Table 2. Diamonds: cut (A) and color (B)"
    table(title, RandomEffectsMANOVA(DIAMONDS, rows), PRINTED_DIAMONDS)

    print(
        "\nThe printed beta2 values come from 10,000 draws; computed ones are exact."
        "\nThe printed NHANES beta2 row is recovered by repeating an indexing slip in"
        "\nthe authors' script. Without the slip, the interaction is clearly present."
        "\nAgainst the residual, a main effect's test also responds to the interaction."
        "\nThe proper error term for A and B is AB: with it, the diamonds' color shows"
        "\nin the two responses together, but in neither alone."
    )


if __name__ == "__main__":
    main()
