"""How much better does the mining front get when the ore's price rises?

One gradient answers it. The leader's choices are optimal, so to first order they can stay
fixed while the follower responds. Solving again at two other prices checks the answer.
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

    derivative = float(jax.grad(quality_at)(90.0))
    high, low = (quality(*solve_at(price).upper.T) for price in (91.0, 89.0))
    print(f"derivative {derivative:.1f}, by solving again {(high - low) / 2:.1f}")
    return derivative, float(high - low) / 2


if __name__ == "__main__":
    main()
