r"""A network that learns the whole front

A retailer sets 24 hourly prices p, and wants much profit and an even load L. A household answers by
moving its use away from its habit h:

```math
L(p) = \operatorname{argmin}_L \; p^\top L + \frac{k}{2} \|L - h\|^2
\quad \text{with} \quad \sum_t L_t = \sum_t h_t
```

A small network maps a preference λ to prices. `cc.follower_response` is differentiable, so optax
can train the network's weights θ through the household's answer:

```math
\max_\theta \; \mathbb{E}_\lambda \big[ \operatorname{profit} - \lambda \cdot
\operatorname{unevenness} \big] \quad \text{at} \quad p = p_\theta(\lambda),\; L = L(p)
```

The trained network then gives any point of the front without a search.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from electricity_tariff import HABIT, WHOLESALE

import ccbmo_jax as cc

MEAN_PRICE, STIFFNESS, HIDDEN = 0.2, 0.1, 16
PREFERENCES = 0.003, 1  # the range of λ


def retailer(price, load):
    return [(price - WHOLESALE) @ load, ((load - load.mean()) ** 2).sum()]


problem = cc.Problem(
    upper=retailer,
    lower=lambda price, load: price @ load + STIFFNESS / 2 * ((load - HABIT) ** 2).sum(),
    upper_constraints=lambda price, load: price.mean() - MEAN_PRICE,
    lower_equalities=lambda price, load: load.sum() - HABIT.sum(),
    x_bounds=[(0, 0.5)] * 24,
    y_bounds=[(0, 3)] * 24,
    upper_names=["profit", "unevenness"],
    upper_maximize=["profit"],
)


def prices(weights, preference):
    """They meet the regulator's cap on their mean, whatever the weights are."""
    hidden = jnp.tanh(weights["slope"] * (jnp.log10(preference) + 1) + weights["bias"])
    shape = hidden @ weights["output"]
    return MEAN_PRICE + 0.02 * (shape - shape.mean())


def outcome(weights, preference):
    price = prices(weights, preference)
    return retailer(price, cc.follower_response(problem, price, 1.0))


def loss(weights, preferences):
    profit, unevenness = jax.vmap(outcome, (None, 0))(weights, preferences)
    return (preferences * unevenness - profit).mean()


def train(steps=400):
    slope, bias = jax.random.normal(jax.random.key(0), (2, HIDDEN))
    weights = {"slope": slope, "bias": bias, "output": jnp.zeros((HIDDEN, 24))}
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps))

    def step(carry, key):
        weights, state = carry
        low, high = np.log(PREFERENCES)
        preferences = jnp.exp(jax.random.uniform(key, (8,), minval=low, maxval=high))
        updates, state = optimizer.update(jax.grad(loss)(weights, preferences), state)
        return (optax.apply_updates(weights, updates), state), None

    keys = jax.random.split(jax.random.key(1), steps)
    return jax.lax.scan(step, (weights, optimizer.init(weights)), keys)[0][0]


def exact(preference):
    """The best outcome in closed form, which holds because no load reaches a bound."""
    pull = STIFFNESS * HABIT - WHOLESALE
    load = HABIT.mean() + (pull - pull.mean()) / (2 * (STIFFNESS + preference))
    return retailer(MEAN_PRICE + STIFFNESS * (HABIT - load), load)


def main():
    """The learned and the exact outcomes [n, 2] for some preferences."""
    preferences = np.geomspace(*PREFERENCES, 25)
    learned = np.transpose(jax.vmap(outcome, (None, 0))(train(), preferences))
    best = np.array([exact(preference) for preference in preferences])
    shortfall = best[:, 0] - learned[:, 0] + preferences * (learned[:, 1] - best[:, 1])
    print(f"The profit ranges over {np.ptp(best[:, 0]):.2g} along the front.")
    print(f"The network's score falls short of the best by at most {shortfall.max():.1e}.")
    return learned, best


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    learned, best = main()
    plt.plot(*best.T, color="0.7", linewidth=4, label="exact front")
    plt.plot(*learned.T, "o", label="the network")
    plt.gca().set(xlabel="profit (max)", ylabel="unevenness (min)")
    plt.legend()
    plt.savefig("learned_front.png")
