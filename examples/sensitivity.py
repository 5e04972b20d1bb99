r"""How a front changes with a parameter

How much better does the mining tax's front get when the ore's price p rises? Its quality is its
hypervolume H. The leader's taxes t are optimal, so to first order they can stay fixed while the
follower's extraction q responds:

```math
\frac{dH}{dp} = \sum_i \frac{\partial H}{\partial q_i}\, \frac{\partial q(t_i, p)}{\partial p}
```

One call of `jax.grad` gives that. Solving again at two other prices checks the answer.
"""

import jax
import jax.numpy as jnp
from mining_tax import problem

import ccbmo_jax as cc


def quality(revenue, damage):
    """The hypervolume, up to no revenue and a damage of 15."""
    return cc.ops.hypervolume(jnp.stack([-revenue, damage], 1), jnp.array([0.0, 15.0]))


def solve_at(price):
    return cc.solve(problem.with_params(price), max_evaluations=200_000)  # compiled once


def main():
    taxes = solve_at(90.0).x

    def quality_at(price):
        # All along this front the firm puts its whole weight on profit.
        extraction = jax.vmap(lambda x: cc.follower_response(problem, x, 1.0, price))(taxes)
        return quality(taxes[:, 0] * extraction[:, 0], extraction[:, 0])

    value, derivative = map(float, jax.value_and_grad(quality_at)(90.0))
    low, high = (float(quality(*solve_at(price).upper.T)) for price in (89.0, 91.0))
    print(f"derivative {derivative:.1f}, by solving again {(high - low) / 2:.1f}")
    return value, derivative, low, high


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    value, derivative, low, high = main()
    plt.axline((90, value), slope=derivative, label="from one gradient")
    plt.plot([89, 91], [low, high], "ko", label="by solving again")
    plt.gca().set(xlabel="price of ore", ylabel="hypervolume of the front")
    plt.legend()
    plt.savefig("sensitivity.png")
