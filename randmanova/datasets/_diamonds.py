"""The diamonds data of ggplot2."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd

_LEVELS = {
    "cut": ["Fair", "Good", "Very Good", "Premium", "Ideal"],
    "color": ["D", "E", "F", "G", "H", "I", "J"],
    "clarity": ["I1", "SI2", "SI1", "VS2", "VS1", "VVS2", "VVS1", "IF"],
}


def load_diamonds() -> pd.DataFrame:
    """Load the weights, prices and grades of 53,940 round-cut diamonds.

    Returns
    -------
    DataFrame
        ``carat``, ``price`` (US dollars) and the ordered categoricals ``cut`` and
        ``clarity`` (worst to best) and ``color`` (D, the best, to J). Rows and
        levels are in ggplot2's order.

    Notes
    -----
    The data come from the R package ggplot2, by Hadley Wickham and others, under
    the MIT licence; ``LICENSE-ggplot2.txt`` in this package has the notice. The
    paper's sample is the first three rows of each ``cut`` by ``color`` cell.

    Examples
    --------
    >>> from randmanova.datasets import load_diamonds
    >>> diamonds = load_diamonds()
    >>> len(diamonds), list(diamonds.columns)
    (53940, ['carat', 'price', 'cut', 'color', 'clarity'])
    """
    grades = {k: pd.CategoricalDtype(v, ordered=True) for k, v in _LEVELS.items()}
    with (files("randmanova.datasets") / "diamonds.csv.gz").open("rb") as stream:
        return pd.read_csv(stream, compression="gzip", dtype=grades)
