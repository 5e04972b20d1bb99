r"""Guarding items from a thief

A defender guards three of ten items. A thief then fills a knapsack from the rest, given the items'
values v and weights w. Both levels make yes-or-no choices:

```math
\min_{x \in \{0, 1\}^{10},\; \sum_i x_i \le 3} \;\; \max_{y \in \{0, 1\}^{10}} \; v^\top y
\quad \text{with} \quad w^\top y \le 195, \quad x + y \le 1
```

The least loss is 211.
"""

import numpy as np

import ccbmo_jax as cc

VALUES = np.array([52, 56, 77, 95, 13, 22, 84, 95, 32, 38])
WEIGHTS = np.array([88, 48, 34, 84, 33, 46, 67, 59, 17, 12])
GUARDS, CAPACITY = 3, 195

problem = cc.Problem(
    upper=lambda x, y: VALUES @ y,
    lower=lambda x, y: VALUES @ y,
    upper_constraints=lambda x, y: x.sum() - GUARDS,
    lower_constraints=lambda x, y: [WEIGHTS @ y - CAPACITY, x + y - 1],
    x_bounds=[(0, 1)] * 10,
    y_bounds=[(0, 1)] * 10,
    x_integer=True,
    y_integer=True,
    x_names=[f"guard {item}" for item in range(10)],
    y_names=[f"take {item}" for item in range(10)],
    upper_names=["loss"],
    lower_names=["loot"],
    lower_maximize=True,
)

if __name__ == "__main__":
    import matplotlib.pyplot as plt

    result = cc.solve(problem)
    print(result)
    guarded, taken = result.x[0] > 0, result.y[0] > 0
    for label, items in {"guarded": guarded, "taken": taken, "left": ~guarded & ~taken}.items():
        plt.scatter(WEIGHTS[items], VALUES[items], s=120, label=label)
    plt.gca().set(title="The ten items", xlabel="weight", ylabel="value")
    plt.legend()
    plt.savefig("interdiction.png")
