"""The docs' blocks on pessimistic models and on games."""

from ..tables import markdown, number
from .cases import CASES
from .worst_cases import FAMILIES

# The errors of the leader and of the follower that count as right.
_WORST_CASE, _GAME = (0.01, 1e-3), (0.005, 1e-5)


def _is_game(family):
    return bool(CASES[family].problem().players) if family in CASES else family not in FAMILIES


def _accuracy(rows, leader, follower):
    head = f"leader within {leader:.1%}", "worst", f"follower within {follower:g}", "worst"
    cells = [["model", *head, "labels", "evaluations"]]
    for name, runs in rows.groupby("family", sort=False):
        line = [name]
        for errors, limit in ((runs.error, leader), (runs.follower_error, follower)):
            line += [f"{(errors <= limit).sum()} of {len(runs)}", f"{errors.max():.0e}"]
        labels = ", ".join(f"{count} {label}" for label, count in runs.label.value_counts().items())
        cells.append([*line, labels, number(runs.evaluations.median())])
    return markdown(cells)


def blocks(rows, rates):
    games = rows.family.map(_is_game)
    cells = [["players", "our equilibria/s", "SciPy's", "ratio", "largest difference in y"]]
    for one in rates.itertuples():
        figures = f"{one.ours:,.0f}", f"{one.scipy:,.0f}", f"{one.ours / one.scipy:.1f}"
        cells.append([one.players, *figures, f"{one.apart:.0e}"])
    return {
        "pessimistic": _accuracy(rows[~games], *_WORST_CASE),
        "games": _accuracy(rows[games], *_GAME),
        "equilibria": markdown(cells),
    }
