r"""A tax on a mine

A state taxes a mine, and wants much revenue and little damage. The firm answers with how much it
extracts, and wants much profit and little pollution. With the tax t, the extraction q and the
ore's price p:

```math
\max_{t,\, q} \; (t q,\; -q) \quad \text{where } q \text{ is Pareto-optimal for} \quad
\max_q \; \big((p - t) q - 2 q^2,\; -q\big)
```

On the exact front, the revenue is p q - 4 q², for an extraction from 0 to p / 8.
"""

import numpy as np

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
    result = cc.solve(problem, max_evaluations=200_000)
    print(result)
    q = np.linspace(0, 99 / 8, 400)
    cc.plot_front(result, np.c_[99 * q - 4 * q**2, q]).savefig("mining_tax.png")
