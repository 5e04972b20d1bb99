"""The default solver's optional parts."""

from typing import NamedTuple


class Parts(NamedTuple):
    """Which optional parts are in. An ablation leaves one out."""

    learned_response: bool = True
    long_walks: bool = True
    piece_steps: bool = True
    repair: bool = True
    filling: bool = True
    screening: bool = True
    challenges: bool = True
    predicted_starts: bool = True
    solved_descent: bool = True
