"""The models. Each follower is a classifier that is trained with a ridge penalty."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from sklearn.datasets import load_digits

import ccbmo_jax as cc

CLASSES, WRONG, RIDGE = 10, 0.4, 1e-3


class Task(NamedTuple):
    """Both functions take x, a flat y and `params`. All x lie in [0, 1]."""

    upper: Callable
    lower: Callable
    params: Any
    start: np.ndarray  # [Dx] a script's first x
    weights: int  # Dy
    reference: tuple[float, float]  # of the hypervolume

    def problem(self):
        bounds = [(0, 1)] * len(self.start), [(-10, 10)] * self.weights
        return cc.Problem(self.upper, self.lower, *bounds, params=self.params)

    def score(self, x, y):
        """The hypervolume of pairs, and their largest slope in y, which a solved follower lacks."""
        if not len(x):
            return {"points": 0, "hypervolume": 0.0, "follower_slope": None}

        def both(pair):
            return self.upper(*pair, self.params), jax.grad(self.lower, 1)(*pair, self.params)

        with jax.default_matmul_precision("highest"):
            values, slopes = jax.lax.map(both, (jnp.asarray(x), jnp.asarray(y)))
        return {
            "points": len(x),
            "hypervolume": cc.metrics.hypervolume(np.asarray(values), self.reference),
            "follower_slope": float(jnp.abs(slopes).max()),
        }


def _digits(rng, count, pixels):
    """Features in [0, 1] and labels. Beyond the 1,797 images, they return with noise."""
    images, labels = load_digits(return_X_y=True)
    order = np.resize(rng.permutation(len(labels)), count)
    features = images[order][:, np.argsort(-images.std(0))[:pixels]] / 16
    features[len(labels) :] += rng.normal(0, 0.2, features[len(labels) :].shape)
    return features.clip(0, 1), labels[order]


def _mislabelled(samples, pixels, seed):
    """Training data with wrong labels, and half as much clean data for validation."""
    rng = np.random.default_rng(seed)
    features, labels = _digits(rng, samples + samples // 2, pixels)
    shifted = (labels[:samples] + rng.integers(1, CLASSES, samples)) % CLASSES
    noisy = np.where(rng.random(samples) < WRONG, shifted, labels[:samples])
    return {"train": (features[:samples], noisy), "valid": (features[samples:], labels[samples:])}


def _linear(y, features):
    weights = y.reshape(features.shape[1] + 1, -1)
    return features @ weights[:-1] + weights[-1]


def _losses(model, y, features, labels):
    return optax.softmax_cross_entropy_with_integer_labels(model(y, features), labels)


def _cleaning(model, weights, ridge, params):
    def upper(x, y, params):
        return jnp.stack([_losses(model, y, *params["valid"]).mean(), 1 - x.mean()])

    def lower(x, y, params):
        return (x * _losses(model, y, *params["train"])).mean() + ridge * y @ y

    # The reference is a classifier that guesses, with no data left.
    return Task(upper, lower, params, np.ones(len(params["train"][1])), weights, (np.log(10), 1))


def cleaning(samples=1000, pixels=64, seed=0):
    """x weighs each sample. The leader trades the validation loss against the data dropped."""
    return _cleaning(_linear, (pixels + 1) * CLASSES, RIDGE, _mislabelled(samples, pixels, seed))


def network(samples=400, pixels=25, hidden=6, seed=0):
    """Data cleaning for a network with one layer of tanh."""
    layers = np.zeros((pixels + 1) * hidden), np.zeros((hidden + 1) * CLASSES)
    flat, unravel = ravel_pytree(layers)

    def model(y, features):
        first, second = unravel(y)
        return _linear(second, jnp.tanh(_linear(first, features)))

    return _cleaning(model, len(flat), 3 * RIDGE, _mislabelled(samples, pixels, seed))


def distillation(images=20, samples=1000, pixels=64, seed=0):
    """x is a tiny training set. The leader trades the loss on real digits against its ink."""
    rng, labels = np.random.default_rng(seed), np.arange(images) % CLASSES

    def upper(x, y, real):
        return jnp.stack([_losses(_linear, y, *real).mean(), x.mean()])

    def lower(x, y, real):
        return _losses(_linear, y, x.reshape(images, -1), labels).mean() + RIDGE * y @ y

    real, start = _digits(rng, samples, pixels), rng.uniform(size=images * pixels)
    return Task(upper, lower, real, start, (pixels + 1) * CLASSES, (np.log(10), 1))


def fairness(samples=2000, features=40, seed=0):
    """x weighs each sample. The leader trades the loss against a gap in two groups' scores."""
    rng = np.random.default_rng(seed)
    group, truth = rng.random(2 * samples) < 0.35, rng.normal(size=features) * 2 / features**0.5
    data = rng.normal(size=(2 * samples, features)) + np.outer(group - 0.35, truth / 2)
    labels = rng.logistic(size=len(data)) < data @ truth
    contrast = np.where(group, 1 / group[samples:].sum(), -1 / (~group[samples:]).sum())
    params = {
        "train": (data[:samples], labels[:samples] * 1.0),
        "valid": (data[samples:], labels[samples:] * 1.0, contrast[samples:]),
    }

    def upper(x, y, params):
        data, labels, contrast = params["valid"]
        scores = _linear(y, data)[:, 0]
        loss = optax.sigmoid_binary_cross_entropy(scores, labels).mean()
        return jnp.stack([loss, (contrast @ jax.nn.sigmoid(scores)) ** 2])

    def lower(x, y, params):
        data, labels = params["train"]
        losses = optax.sigmoid_binary_cross_entropy(_linear(y, data)[:, 0], labels)
        return (x * losses).mean() + RIDGE * y @ y

    return Task(upper, lower, params, np.ones(samples), features + 1, (np.log(2), 0.15))
