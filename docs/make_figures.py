"""Draw the figures of the README and the docs."""

from pathlib import Path

from randmanova import RandomEffectsMANOVA, balance, datasets

IMAGES = Path(__file__).parent / "images"

df = balance(datasets.load_diamonds(), ["cut", "color"], n=3, method="first")
res = RandomEffectsMANOVA("carat + price ~ cut * color", df).fit()
res.plot_he().savefig(IMAGES / "he.png", dpi=90)
