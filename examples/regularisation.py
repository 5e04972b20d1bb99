r"""The two penalties of an elastic net

The leader picks the penalties, and trades the validation error against the number of features in
use. The follower trains the coefficients β:

```math
\min_\beta \; \frac{1}{2n} \|X \beta - t\|^2 + \lambda_1 \|\beta\|_1
+ \frac{\lambda_2}{2} \|\beta\|^2
```

The data are the diabetes measurements of Efron, Hastie, Johnstone and Tibshirani (2004), as
scikit-learn ships them.
"""

import jax.numpy as jnp
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import scale

import ccbmo_jax as cc

FEATURES, TARGET = map(scale, load_diabetes(return_X_y=True))
TRAIN, VALIDATE = slice(0, 300), slice(300, None)


def mean_squared_error(rows, coefficients):
    """From the rows' moments, so that its cost does not grow with their number."""
    table = np.column_stack([FEATURES[rows], TARGET[rows]])
    vector = jnp.append(coefficients, -1)
    return (table.T @ table / len(table) * vector * vector[:, None]).sum()


def training_loss(x, coefficients):
    l1, l2 = 10**x
    penalty = l1 * jnp.abs(coefficients).sum() + l2 * (coefficients**2).sum() / 2
    return mean_squared_error(TRAIN, coefficients) / 2 + penalty


def validation(x, coefficients):
    return [mean_squared_error(VALIDATE, coefficients), (jnp.abs(coefficients) > 0.005).sum()]


problem = cc.Problem(
    upper=validation,
    lower=training_loss,
    x_bounds=[(-3, 0), (-3, 1)],
    y_bounds=[(-1, 1)] * 10,
    x_names=["log10 l1", "log10 l2"],
    upper_names=["validation error", "features"],
)


def main():
    result = cc.solve(problem, max_evaluations=300_000)
    print(result.to_pandas()[["features", "validation error", "log10 l1", "log10 l2"]])
    return result


if __name__ == "__main__":
    cc.plot_front(main()).savefig("regularisation.png")
