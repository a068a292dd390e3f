"""The likelihood of `nonlinear_pricing` in vectorised NumPy: the same grid, pieces and Newton
steps, warm starts included, with differences where telecli has derivatives."""

import numpy as np
from scipy.special import expit, ndtr, softmax


class Baseline:
    def __init__(self, problem, start):
        self.market = market = problem.market
        self.design, (self.tastes, self.delta, self.eta) = problem.layout.quality_design, start
        tariffs, total = market.tariffs, market.receivers[:, None, None]
        inside = np.einsum("tkpj,tj->tkp", tariffs.in_network, market.subscribers)
        size, price = (
            np.array([inside, total - inside]),
            np.array([tariffs.price_in, tariffs.price_off]),
        )
        pooled = tariffs.allowance / total + tariffs.deduction / (size * price).sum(axis=0)
        free = np.array([tariffs.allowance_in, tariffs.allowance_off]) + size * pooled
        self.legs = np.array([size, free, price, np.log(np.maximum(free, 1e-300) / size)])
        self.observed = market.subscribers / market.population[:, None]

    def surplus(self, legs, fee, mean):
        size, free, price, low = legs
        wedge, s = self.alpha * self.b * price, self.sigma
        u, w = (low - mean) / s, (low + wedge - mean) / s
        at, over, unlimited = ndtr(w) - ndtr(u), ndtr(-w), size * np.exp(mean + s**2 / 2)
        edges = s * (np.exp(-(u**2) / 2) - np.exp(-(w**2) / 2)) / np.sqrt(2 * np.pi)
        benefit = unlimited * (ndtr(u - s) + np.exp(-wedge) * ndtr(s - w))
        benefit += free * ((mean + 1 - low) * at + edges + wedge * over)
        return benefit.sum(axis=0) / self.b - self.alpha * fee

    def choose_plans(self, eta_mean):
        grid, fee = self.market.grid, self.market.tariffs.fee
        values = self.surplus(
            self.legs[..., None], fee[..., None], eta_mean[..., None, None] + grid
        )
        best = values.argmax(axis=2)
        ends = np.array([best[..., :-1], best[..., 1:]])
        self.values = values.max(axis=2)
        month, carrier, cell = np.indices(ends.shape[1:], sparse=True)
        lead = self.values[..., :-1] - values[month, carrier, ends[1], cell]
        turn = lead + self.values[..., 1:] - values[month, carrier, ends[0], cell + 1]
        cut = np.where(turn > 1e-11, lead / np.maximum(turn, 1e-11), 1.0)
        self.width, self.along = np.array([cut, 1 - cut]), np.array([cut / 2, (1 + cut) / 2])
        self.piece_legs, self.piece_fee = (
            self.legs[:, :, month, carrier, ends],
            fee[month, carrier, ends],
        )
        self.step = grid[1] - grid[0]
        self.middle = grid[:-1] + self.along * self.step

    def survey_bills(self, eta_mean):
        months, s = self.market.survey.months, self.sigma
        size, free, price, low = self.piece_legs[:, :, :, months]
        mean, wedge = (
            self.middle[:, months] + eta_mean[months, :, None],
            self.alpha * self.b * price,
        )
        cut, scale, credit = low + wedge, price * size * np.exp(-wedge), price * free

        def tail(at, n):
            return np.exp(n * mean + (n * s) ** 2 / 2) * ndtr((mean - at) / s + n * s)

        def product(i, j):
            at, linear = np.maximum(cut[i], cut[j]), scale[i] * credit[j] + scale[j] * credit[i]
            return (
                scale[i] * scale[j] * tail(at, 2)
                - linear * tail(at, 1)
                + credit[i] * credit[j] * tail(at, 0)
            )

        fee, charges = (
            self.piece_fee[:, months],
            (scale * tail(cut, 1) - credit * tail(cut, 0)).sum(axis=0),
        )
        squared = fee**2 + 2 * fee * charges + product(0, 0) + product(1, 1) + 2 * product(0, 1)
        weighted = np.array([fee + charges, squared]) * self.width[:, months]
        bills = np.zeros((2, *self.values[months].shape))
        bills[..., :-1] += (weighted * (1 - self.along[:, months])).sum(axis=1)
        bills[..., 1:] += (weighted * self.along[:, months]).sum(axis=1)
        return bills

    def invert_shares(self, tastes, months):
        mean, log_sd = tastes.reshape(2, -1, 1)
        weights = softmax(-(((self.market.grid - mean) / np.exp(log_sd)) ** 2) / 2, axis=1)
        people, delta, sigma = self.market.group_shares.T @ weights, self.delta[months], self.nest
        while True:
            utility = (self.values[months] + delta[..., None]) / sigma
            odds = (
                np.exp(utility - utility.max(axis=1, keepdims=True))[:, None]
                * self.market.serves[months][..., None]
            )
            total = odds.sum(axis=2, keepdims=True)
            inside = expit(sigma * (utility.max(axis=1)[:, None, None] + np.log(total)))
            within = odds / total
            mass = within * inside * people[:, None]
            shares = mass.sum(axis=(1, 3))
            gap = np.log(shares / self.observed[months])
            if abs(gap).max() < 1e-11:
                return delta, within * inside, weights, mass.sum(axis=1)
            jacobian = (mass @ (within * (1 - inside - 1 / sigma)).swapaxes(2, 3)).sum(axis=1)
            jacobian = jacobian / shares[..., None] + np.eye(shares.shape[1]) / sigma
            delta = delta - np.linalg.solve(jacobian, gap[..., None])[..., 0]

    def invert_spending(self, bills, share, persistence):
        months, regions = self.market.survey.months, self.market.group_shares
        regions = regions / regions.sum(axis=1, keepdims=True)

        def gap(tastes):
            _, shares, weights, _ = self.invert_shares(tastes, months)
            bill, squared = regions @ (shares * bills[:, :, None]).sum(axis=3)
            mean = (bill * weights).sum(axis=2)
            excess = bill - mean[..., None]
            cross = ((excess.sum(axis=0) ** 2 - (excess**2).sum(axis=0)) * weights).sum(axis=1)
            variance = ((squared * weights).sum(axis=2) - mean**2).sum(axis=0) + persistence * cross
            return np.log(
                np.append(mean.sum(axis=0) / share, variance / share**2)
                / self.market.survey.spending
            )

        # Groups interact only through delta, so one Jacobian serves a whole gradient.
        tastes = self.tastes
        while abs(residual := gap(tastes)).max() > 1e-10:
            if self.inverse is None:
                moved = [gap(tastes + move) - residual for move in 1e-5 * np.eye(len(tastes))]
                self.inverse = np.linalg.inv(np.transpose(moved) / 1e-5)
            tastes = tastes - self.inverse @ residual
        return tastes

    def invert_volumes(self, mass):
        density = (mass[..., :-1] + self.along * np.diff(mass)) / self.step
        size, free, price, low = self.piece_legs
        wedge, eta = self.alpha * self.b * price, self.eta

        def calls(z):
            unlimited = size * np.exp(z)
            volume = np.clip(free, unlimited * np.exp(-wedge), unlimited)
            return volume + free * np.clip(z - low, 0, wedge), volume

        while True:
            middle, half = self.middle + eta[..., None], self.width * self.step / 2
            pairs = zip(calls(middle + half), calls(middle - half), strict=True)
            volume, slope = (((end - start) * density).sum(axis=(0, 1, 4)) for end, start in pairs)
            gap = np.log(volume / self.market.volume)
            if abs(gap).max() < 1e-11:
                return eta, slope
            eta = eta - np.clip(gap * volume / slope, -0.3, 0.3)

    def log_likelihood(self, vector, keep=False):
        self.alpha, self.b, share, self.nest, persistence = vector[:5]
        eta_mean, (self.sigma, rho) = self.design @ vector[5:-3], vector[-3:-1]
        self.choose_plans(eta_mean)
        tastes = self.invert_spending(self.survey_bills(eta_mean), share, persistence)
        delta, _, _, mass = self.invert_shares(tastes, slice(None))
        eta, slope = self.invert_volumes(mass)
        if keep:
            self.tastes, self.delta, self.eta = tastes, delta, eta
        covariance, shock = self.sigma**2 * np.where(np.eye(eta.shape[1]), 1, rho), eta - eta_mean
        normalising = len(eta) * np.linalg.slogdet(2 * np.pi * covariance)[1]
        return (
            -(normalising + np.sum(shock.T * np.linalg.solve(covariance, shock.T))) / 2
            - np.log(slope).sum()
        )

    def value_and_gradient(self, vector):
        """Forward differences, as elasticities, of the parameters that are not 0."""
        self.inverse = None
        value = self.log_likelihood(vector, keep=True)
        moved = [
            self.log_likelihood(vector + move) for move in np.diag(1e-6 * vector) if move.any()
        ]
        return value, (np.array(moved) - value) / 1e-6
