"""What solvers share: their protocol and state, pairs, counts, the archive and the H-metric."""
