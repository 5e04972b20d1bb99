"""On pessimistic models and on games."""

from ..pages import markdown, number
from ..uncooperative.cases import CASES
from ..uncooperative.worst_cases import FAMILIES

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


def blocks(stored):
    rows = stored("uncooperative")
    games = rows.family.map(_is_game)
    return {
        "pessimistic": _accuracy(rows[~games], *_WORST_CASE),
        "games": _accuracy(rows[games], *_GAME),
    }
