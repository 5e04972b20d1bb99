r"""The mining tax for a hopeful state and for a wary one

The firm wants profit. It also minds its pollution, but nobody knows how much: it may charge itself
anything from 0 to 20 for each unit that it extracts. So at a tax t, the extraction q lies in a set:

```math
S(t) = \left[ \frac{79 - t}{4},\; \frac{99 - t}{4} \right]
```

A hopeful state counts on the q that suits it best. A wary state takes the worst q for each of its
objectives:

```math
\max_t \; \Big( \min_{q \in S(t)} t q,\; -\max_{q \in S(t)} q \Big)
```
"""

import numpy as np
from mining_tax import profit

import ccbmo_jax as cc

PRICE, MOST_CONCERN = 99.0, 20.0


def model(attitude="pessimistic"):
    return cc.Problem(
        upper=lambda x, y: [x[0] * y[0], y[0]],
        lower=lambda x, y: [profit(x[0] + concern, y[0], PRICE) for concern in (0, MOST_CONCERN)],
        x_bounds=[(0, 100)],
        y_bounds=[(0, 100)],
        x_names=["tax"],
        y_names=["extraction"],
        upper_names=["revenue", "damage"],
        lower_names=["profit", "profit less pollution"],
        upper_maximize=["revenue"],
        lower_maximize=True,
        attitude=attitude,
    )


def picture(hopeful, at_risk, wary):
    """The hopeful front with all that can happen on it, and what the wary state can be sure of."""
    figure = cc.plot_front(hopeful, outcomes=at_risk)
    figure.suptitle("The mining tax under both attitudes")
    figure.axes[0].plot(*np.transpose(wary.upper), "k.", markersize=3, label="pessimistic front")
    figure.axes[0].legend()
    return figure


if __name__ == "__main__":
    problem = model("optimistic")
    hopeful, wary = cc.solve(problem), cc.solve(model("pessimistic"))
    print(hopeful, wary, sep="\n\n")
    picture(hopeful, cc.outcomes(problem, hopeful), wary).savefig("mining_attitudes.png")
