"""Linear models of the sizes in use, each with an answer that the package had no part in."""
