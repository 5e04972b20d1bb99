"""The follower as several players, each of whom has one objective and some of the variables."""

import collections
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .named import Shapes, entry_names

Players = tuple[tuple[int, ...], ...]  # the variables of each; empty for one follower


def _is_list(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | Mapping | set | frozenset)


def _places(variable: Any, names: tuple[str, ...], shapes: Shapes) -> list[int]:
    whole = isinstance(variable, numbers.Integral) and not isinstance(variable, bool)
    if whole and 0 <= variable < len(names):
        return [int(variable)]
    if isinstance(variable, str):
        entries = entry_names(variable, dict(shapes).get(variable, ()))
        if set(entries) <= set(names):
            return list(map(names.index, entries))
    known = ", ".join(names[:6]) + ", ..." * (len(names) > 6)
    raise ValueError(
        f"players has {variable!r}, which is no variable of y. Use its names ({known}), or its "
        "places counted from 0."
    )


def read_players(
    given: Any, names: tuple[str, ...], shapes: Shapes, objectives: int, stepped: bool
) -> Players:
    """The checked `given` players, for a y with these `names` and so many `objectives`."""
    if given is None:
        return ()
    if not _is_list(given):
        raise TypeError(
            f"players is {given!r}; give a list with the variables of each objective of lower, "
            'such as [["y1"], ["y2", "y3"]].'
        )
    lists = [own if _is_list(own) else [own] for own in given]
    players = tuple(tuple(at for one in own for at in _places(one, names, shapes)) for own in lists)
    uses = collections.Counter(at for own in players for at in own)
    if len(players) != objectives:
        raise ValueError(
            f"players lists {len(players)}, but lower has {objectives} objectives. Give each "
            "player one objective, in the same order."
        )
    if shared := [names[at] for at, count in uses.items() if count > 1]:
        raise ValueError(f"players lists {shared} more than once. Give each to one player.")
    if missing := [name for at, name in enumerate(names) if at not in uses]:
        raise ValueError(f"players leaves out {missing}. Give each variable of y to a player.")
    if () in players:
        raise ValueError(f"players[{players.index(())}] is empty. Give that player a variable.")
    if stepped:
        raise ValueError(
            "players cannot have integer or stepped variables, since such a game may have no "
            "equilibrium. Make them continuous, or the leader's."
        )
    return players


def owners(players: Players) -> np.ndarray:
    """The player [D] of each variable."""
    found = np.zeros(sum(map(len, players)), np.int32)
    for player, own in enumerate(players):
        found[list(own)] = player
    return found
