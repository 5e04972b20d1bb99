"""Sequential quadratic programming, with derivatives or on a stencil, and grid search."""
