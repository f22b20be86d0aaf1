"""A noncentral Wishart whose noncentrality is Wishart is again a noncentral Wishart.

Draws in two stages, and compares the draws with the law that Theorem 3.1 of Genest,
MacKay and Ouimet gives. The matrices do not commute and df is not a whole number.
"""

import numpy as np
from scipy import linalg, stats

from randmanova.distributions import noncentral_wishart, wishart_mixture

df, n = 2.5, 5000
A = np.array([[2.0, 0.8], [0.8, 1.0]])
H = np.array([[1.0, -0.5], [-0.5, 2.0]])
mixing = noncentral_wishart(df, [[1, 0.3], [0.3, 0.5]], [[4, -2], [-2, 1]])

rng = np.random.default_rng(0)
G = linalg.sqrtm(A) @ linalg.sqrtm(H)
draws = np.array(
    [
        noncentral_wishart(df, A, G @ Y @ G.T).rvs(random_state=rng)
        for Y in mixing.rvs(n, rng)
    ]
)

law = wishart_mixture(mixing, scale=A, weight=H)
print(f"X is noncentral Wishart with df = {law.df}")
print("scale        ", law.scale.round(3).tolist())
print("noncentrality", law.noncentrality.round(3).tolist())

T = np.array([[-0.05, 0.02], [0.02, -0.1]])
comparisons = {
    "mean of X[0, 0]": (law.mean()[0, 0], draws[:, 0, 0]),
    "mean of X[0, 1]": (law.mean()[0, 1], draws[:, 0, 1]),
    "mean of X[1, 1]": (law.mean()[1, 1], draws[:, 1, 1]),
    "mean of exp(tr(TX))": (law.mgf(T), np.exp(np.sum(T * draws, axis=(1, 2)))),
}
print(f"\n{'':20}{'theorem':>10}{'two stages':>12}{'std. error':>12}")
for name, (exact, values) in comparisons.items():
    print(f"{name:20}{exact:10.4f}{values.mean():12.4f}{stats.sem(values):12.4f}")

test = stats.ks_2samp(np.linalg.det(draws), np.linalg.det(law.rvs(n, rng)))
print(f"\nKolmogorov-Smirnov on det(X), two stages against one: p = {test.pvalue:.2f}")
