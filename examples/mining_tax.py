"""A state taxes a mine. Run this file, or `ccbmo solve examples/mining_tax.py`.

The exact front is revenue = price * q - 4 q^2, for an extraction q from 0 to price / 8.
"""

import ccbmo_jax as cc


def profit(tax, extraction, price):
    return (price - tax) * extraction - 2 * extraction**2


problem = cc.Problem(
    upper=lambda x, y, price: [x[0] * y[0], y[0]],
    lower=lambda x, y, price: [profit(x[0], y[0], price), y[0]],
    lower_constraints=lambda x, y, price: -profit(x[0], y[0], price),  # the firm makes no loss
    x_bounds=[(0, 100)],
    y_bounds=[(0, 100)],
    x_names=["tax"],
    y_names=["extraction"],
    upper_names=["revenue", "damage"],
    lower_names=["profit", "pollution"],
    upper_maximize=["revenue"],
    lower_maximize=["profit"],
    params=99.0,
)

if __name__ == "__main__":
    print(cc.solve(problem, max_evaluations=200_000))
