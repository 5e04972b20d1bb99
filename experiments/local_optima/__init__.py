"""Models with one leader objective, on which a search can stop short of the optimum."""
