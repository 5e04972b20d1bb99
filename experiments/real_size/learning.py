"""Choosing a penalty for models with kinks: the validation loss against the weights' norm."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from sklearn.linear_model import Lasso, QuantileRegressor
from sklearn.svm import SVC

import ccbmo_jax as cc

SAMPLES, FEATURES, QUANTILE, PENALTIES = 300, 30, 0.8, (-3, 0.5)


def _predicted(y, data):
    return data["features"] @ y["weights"] + y["bias"]


def _squares(y, data):
    return ((_predicted(y, data) - data["target"]) ** 2).mean() / 2


def _hinge(y, data):
    return jax.nn.relu(1 - data["target"] * _predicted(y, data)).mean()


def _pinball(y, data):
    residual = data["target"] - _predicted(y, data)
    return jnp.where(residual > 0, QUANTILE * residual, (QUANTILE - 1) * residual).mean()


def _one_norm(y):
    return jnp.abs(y["weights"]).sum()


def _half_square(y):
    return y["weights"] @ y["weights"] / 2


# A loss, a norm, and scikit-learn's model for a penalty.
KINDS = {
    "lasso": (_squares, _one_norm, lambda a: Lasso(a, tol=1e-14, max_iter=10**6)),
    "SVM": (_hinge, _half_square, lambda a: SVC(C=1 / (a * SAMPLES), kernel="linear", tol=1e-10)),
    "quantile": (_pinball, _one_norm, lambda a: QuantileRegressor(quantile=QUANTILE, alpha=a)),
}
_FUNCTIONS = {
    kind: (
        lambda x, y, p, loss=loss, norm=norm: [loss(y, p["validation"]), norm(y)],
        lambda x, y, p, loss=loss, norm=norm: loss(y, p["training"]) + 10 ** x[0] * norm(y),
    )
    for kind, (loss, norm, _) in KINDS.items()
}


def _validation_loss(x, y, p):
    return _squares(y, p["validation"])


def _weighted_lasso(x, y, p):
    return _squares(y, p["training"]) + 10**x @ jnp.abs(y["weights"])


class Tuning:
    """Correlated features of unequal size, of which a third matter, and heavy-tailed noise."""

    def __init__(self, seed, kind, features=FEATURES):
        rng = np.random.default_rng(seed)
        mixing = np.eye(features) + rng.normal(size=(features, features)) * 0.6 / features**0.5
        table = rng.normal(size=(2, SAMPLES, features)) @ mixing * rng.lognormal(0, 0.4, features)
        truth = rng.normal(size=features) * (np.arange(features) % 3 == 0)
        target = table @ truth + 0.7 + 1.5 * rng.standard_t(4, (2, SAMPLES))
        target = np.sign(target) if kind == "SVM" else target
        parts = zip(("training", "validation"), table, target, strict=True)
        self.kind, self.p = kind, {name: {"features": a, "target": b} for name, a, b in parts}
        self._bounds = {"weights": (np.full(features, -np.inf), None), "bias": (None, None)}
        self.problem = cc.Problem(*_FUNCTIONS[kind], [PENALTIES], self._bounds, params=self.p)

    def weighted(self):
        """A lasso on these data with a penalty for each feature, and the validation loss alone."""
        penalties = [PENALTIES] * len(self._bounds["weights"][0])
        return cc.Problem(_validation_loss, _weighted_lasso, penalties, self._bounds, params=self.p)

    def trained(self, x):
        """scikit-learn's y [Dy] for the penalty 10 ** x [1]."""
        model = KINDS[self.kind][2](10 ** float(x[0])).fit(*self.p["training"].values())
        return np.append(model.coef_, model.intercept_)

    def values(self, x, y):
        """The leader's objectives [2] and then the follower's, in float64."""
        x, y = np.asarray(x, float), np.asarray(y, float)
        point = x, {"weights": y[:-1].copy(), "bias": y[-1]}, self.p
        with jax.enable_x64():
            return np.hstack([np.array(function(*point)) for function in _FUNCTIONS[self.kind]])

    def front(self, points=200):
        """That of an even grid of penalties."""
        grid = np.linspace(*PENALTIES, points)[:, None]
        values = np.array([self.values(x, self.trained(x))[:2] for x in grid])
        return values[moocore.is_nondominated(values)]
