"""`python -m ccbmo_jax` is the `ccbmo` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
