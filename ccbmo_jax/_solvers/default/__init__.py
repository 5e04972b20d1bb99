"""The default solver: CCBMO's children, then local search, finished followers and an audit."""
