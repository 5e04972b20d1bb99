"""Machine-learning models with hundreds or thousands of variables at both levels."""
