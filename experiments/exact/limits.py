"""The time that the package and a script each get, and what a script has then shown."""

import numpy as np

SECONDS = 120
SCRIPT_SECONDS = 60  # of a MILP. Three times as long is more than the package gets


def maximum(found):
    """The value and the bound of a profit, from SciPy's `milp` on its negative."""
    if found.x is None:
        return -np.inf, np.inf
    return -found.fun, -found.mip_dual_bound
