"""A level read entry by entry: its sparse float64 coefficients, kinks, blocks and convexity."""
