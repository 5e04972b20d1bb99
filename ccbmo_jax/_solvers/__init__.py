"""The solvers, each a short composition of parts."""
