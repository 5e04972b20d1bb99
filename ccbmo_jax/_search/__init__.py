"""What solvers share: pairs, counted evaluation, the archive and the H-metric."""
