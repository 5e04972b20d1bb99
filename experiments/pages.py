"""Markdown for the docs' tables."""

from ccbmo_jax._studies.tables import number

__all__ = ["markdown", "number"]


def markdown(cells):
    """A table, whose header is the first row."""
    lines = [cells[0], ["---"] * len(cells[0]), *cells[1:]]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
