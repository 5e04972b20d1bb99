"""The variational equilibrium of a game, by Newton's method on its KKT conditions."""
