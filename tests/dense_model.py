"""Any fit's figures from its named parameters, by dense formulas that share no code with geoxr.

A table has the columns x and y in steps of the plots' grid, a, z, block, county and sd.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats


@cache
def precisions(family, shape):
    """Nodes and masses of the precision v, given which an error is normal."""
    if family == "gaussian":
        return np.ones(1), np.ones(1)
    nodes, masses = np.polynomial.legendre.leggauss(200)
    if family == "t":
        v = np.exp(8 * nodes - 5)
        masses = masses * v * stats.chi2.pdf(shape * v, shape)
    else:
        v = np.exp(5 * nodes - 5)
        v, masses = v / (1 - shape), masses * v ** (1 / shape)
    return v, masses / masses.sum()


def mixture(mixing, delta, n):
    """The log density of n errors at a squared distance δ, and the masses of v given that."""
    v, masses = mixing
    joint = np.log(masses) + n / 2 * np.log(v / (2 * np.pi)) - np.multiply.outer(delta, v) / 2
    return special.logsumexp(joint, axis=-1), special.softmax(joint, axis=-1)


def design(table):
    return np.column_stack([np.ones(len(table)), table.a])


@dataclass
class DenseModel:
    """`working` has a site-wise fit's weights and shifts, which make it a Gaussian model."""

    table: pd.DataFrame
    options: dict
    values: dict
    mixing: tuple
    working: tuple = (1.0, 0.0)

    def __post_init__(self):
        self.sitewise = self.options.get("mixing") == "site"
        self.whole = precisions("gaussian", None) if self.sitewise else self.mixing
        self.x, self.n, z = design(self.table), len(self.table), self.table.z.to_numpy()
        power = self.values.get("boxcox_lambda")
        self.slope = np.ones(self.n) if power is None else z ** (power - 1)
        self.y = z if power is None else special.boxcox(z, power)
        self.nugget = self.by_row("nugget", self.table)
        known = self.table.sd.to_numpy() * self.slope * ("error_sd" in self.options)
        self.latent = self.signal(self.table, self.table) + np.diag(known**2)
        self.sigma = self.latent + np.diag(self.nugget / self.working[0])
        self.inverse = np.linalg.inv(self.sigma)
        self.gram = self.x.T @ self.inverse @ self.x
        self.response = self.y + self.working[1]
        self.beta = np.linalg.solve(self.gram, self.x.T @ self.inverse @ self.response)

    def at(self, values):
        return DenseModel(self.table, self.options, self.values | values, self.mixing, self.working)

    def by_row(self, name, table, default=0.0):
        """A parameter on each row's ground. One that means nothing there is NaN in a fit."""
        common = self.values.get(name, default)
        own = [self.values.get(f"{name}[{county}]", common) for county in table.county.tolist()]
        return np.where(np.isnan(own), default, own)

    def signal(self, a, b):
        def value(name, default=0.0):
            return self.by_row(name, a, default)[:, None]

        def same(name):
            return np.equal.outer(a[name].to_numpy(), b[name].to_numpy())

        dx, dy = (np.subtract.outer(a[axis].to_numpy(), b[axis].to_numpy()) for axis in "xy")
        angle, kappa = np.radians(value("anisotropy_angle")), value("kappa", 0.5)
        across = (dx * np.cos(angle) - dy * np.sin(angle)) / value("anisotropy_ratio", 1.0)
        distance, total = np.hypot(dx * np.sin(angle) + dy * np.cos(angle), across), 0.0
        for k in ("", "_2", "_3")[: self.options.get("structures", 1)]:
            u = np.maximum(distance / value(f"range{k}", 1.0), 1e-4 * (distance == 0))
            if self.options.get("covariance") == "ar1":
                unit = value(f"rho_x{k}") ** np.abs(dx) * value(f"rho_y{k}") ** np.abs(dy)
            elif "kappa" in self.options:
                unit = 2 * (u / 2) ** kappa * special.kv(kappa, u) / special.gamma(kappa)
            else:
                unit = np.exp(-u)
            total = total + value(f"partial_sill{k}") * np.where(distance == 0, 1.0, unit)
        total = total * (same("county") if "within" in self.options else 1)
        return total + self.values.get("variance[block]", 0.0) * same("block")

    def loglik(self, beta=None):
        residual = self.response - self.x @ (self.beta if beta is None else beta)
        reml = self.options.get("method") == "reml"
        count = self.n - reml * len(self.beta)
        value = mixture(self.whole, residual @ self.inverse @ residual, count)[0]
        value -= (np.linalg.slogdet(self.sigma)[1] + reml * np.linalg.slogdet(self.gram)[1]) / 2
        if self.sitewise:
            # Each site's own error takes the place of the working one, given the other sites.
            total = 1 / self.inverse.diagonal()
            error, (v, masses) = total * (self.inverse @ residual), self.mixing
            cavity = np.maximum(total - self.nugget / self.working[0], 0)
            spread = np.sqrt(cavity[:, None] + self.nugget[:, None] / v)
            true = stats.norm.pdf((error - self.working[1])[:, None], scale=spread) @ masses
            value += np.sum(np.log(true) - stats.norm.logpdf(error, scale=np.sqrt(total)))
        return value + count * np.log(self.slope).mean()

    def moved(self, names, steps):
        return self.at({n: self.values[n] + step for n, step in zip(names, steps, strict=True)})

    def expected_information(self, names, steps):
        """Of the coefficients and the named parameters (Lange, Little and Taylor 1989)."""
        (v, masses), n = self.whole, self.n
        squares = stats.chi2.ppf(stats.norm.cdf(scores := np.linspace(-6, 6, 25)), n)
        delta = np.divide.outer(squares, v)
        mass = np.outer(special.softmax(-(scores**2) / 2), masses)
        weight = mixture(self.whole, delta, n)[1] @ v
        d, f = np.sum(mass * weight**2 * delta) / n, np.sum(mass * (weight * delta) ** 2)
        f /= n * (n + 2)
        slopes = np.array(
            [
                self.inverse @ (self.moved(names, step).sigma - self.moved(names, -step).sigma)
                for step in np.diag(steps)
            ]
        ).reshape(-1, n, n) / (2 * steps[:, None, None])
        traces, information = np.einsum("jaa->j", slopes), np.zeros((len(names) + 2,) * 2)
        information[:2, :2] = d * self.gram
        information[2:, 2:] = f / 2 * np.einsum("jab,kba->jk", slopes, slopes)
        information[2:, 2:] += (f - 1) / 4 * np.outer(traces, traces)
        return information

    def observed_information(self, names, steps):
        steps = np.diag([*(1e-3 * self.gram.diagonal() ** -0.5), *steps])
        model = cache(lambda *step: self.moved(names, step))

        def bend(step):
            ends = (model(*each[2:]).loglik(self.beta + each[:2]) for each in (step, -step))
            return 2 * self.loglik() - sum(ends)

        own, pairs = [bend(step) for step in steps], np.zeros(steps.shape)
        for j, k in zip(*np.triu_indices(len(steps), 1), strict=True):
            pairs[j, k] = (bend(steps[j] + steps[k]) - own[j] - own[k]) / 2
        return (pairs + pairs.T + np.diag(own)) / np.outer(steps.diagonal(), steps.diagonal())

    def kriged(self, targets, kept=slice(None)):
        """The signal's mean and variance from the kept sites, and the variance's factor E[1/v]."""
        x, y = self.x[kept], self.response[kept]
        inverse = np.linalg.inv(self.sigma[kept][:, kept])
        gram, near = x.T @ inverse @ x, self.signal(targets, self.table)[:, kept]
        beta = np.linalg.solve(gram, x.T @ inverse @ y)
        residual, gap = y - x @ beta, design(targets) - near @ inverse @ x
        variance = self.signal(targets, targets).diagonal() - np.vecdot(near @ inverse, near)
        variance += np.vecdot(gap @ np.linalg.inv(gram), gap)
        factor = mixture(self.whole, residual @ inverse @ residual, len(y))[1] @ (1 / self.whole[0])
        return design(targets) @ beta + near @ inverse @ residual, factor * variance, factor
