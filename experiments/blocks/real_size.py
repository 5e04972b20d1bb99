"""On the models of real size."""

from ..pages import markdown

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


def blocks(stored):
    rows = stored("real_size")
    lines = [_line(*group) for group in rows.groupby("family", sort=False)]
    head = *_HEAD, "script's seconds", "ours over the script's"
    return {"real_size": markdown([head, *lines])}
