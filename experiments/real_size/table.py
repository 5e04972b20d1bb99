"""The study's rows as a table for the docs."""

from ..tables import markdown

_HEAD = "family", "leader's error", "follower's error", "label", "seconds", "compiling", "peak GB"


def _figure(value, form):
    return "" if value != value else format(value, form)


def _line(name, runs):
    errors = (_figure(runs[column].max(), ".0e") for column in ("error", "follower"))
    seconds, compiling, peak = runs.seconds.median(), runs.compiling.max(), runs.gigabytes.max()
    ratio = runs.seconds / runs.script
    return [
        name,
        *errors,
        ", ".join(sorted(set(runs.label.str.split("/").explode()))),
        *(
            _figure(value, form)
            for value, form in ((seconds, ".3g"), (compiling, ".0f"), (peak, ".1f"))
        ),
        _figure(runs.script.median(), ".3g"),
        ""
        if ratio.isna().all()
        else f"{ratio.median():.2g} ({ratio.min():.2g} to {ratio.max():.2g})",
    ]


def text(rows):
    """The table, and the sentences that follow it."""
    alone = rows.family.str.startswith("one follower")
    lines = [_line(*group) for group in rows[~alone].groupby("family", sort=False)]
    each = rows[alone].pivot(index="seed", columns="family", values="seconds")
    each.columns = each.columns.str.removeprefix("one follower, ")
    flows, consumers = (
        (each[large] / each[small]).median()
        for small, large in (("1,824 flows", "20,000 flows"), ("1 consumers", "200 consumers"))
    )
    calls = rows[rows.family == "road design, lower_solver"].calls.max()
    return (
        markdown([[*_HEAD, "script's seconds", "ours over the script's"], *lines])
        + "\n\nThe network of 20,000 flows is one instance. One of its followers takes "
        f"{flows:.0f} times as long as one of 1,824 flows, and 200 consumers take "
        f"{consumers:.0f} times as long as one. With `lower_solver`, a road design took at most "
        f"{calls:.0f} calls."
    )
