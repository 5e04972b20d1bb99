"""The docs' blocks on time, memory and counts of kernels."""

import pandas as pd

from .tables import markdown, number


def checks(found):
    within, free = found["within budget"], found["no budget"]
    return (
        f"Within the paper's budget, the audit is {within['audit']:.1%} of the evaluations. With "
        f"no budget it is {free['audit']:.1%}, after closing restarts that are "
        f"{free['closing']:.1%}. `verify` takes {found['verify']:.1f} s on {found['points']} "
        f"points, {found['verify'] / found['solve']:.0%} of the first solve's "
        f"{found['solve']:.1f} s."
    )


def speed(speed):
    rates, linear, peers = speed["rates"], speed["linear"], speed["versions"]
    fastest = max(rates[peer][0] for peer in peers)
    cells = [["", "follower evaluations/s", "x fastest peer", "x pymoo", "all evaluations/s"]]
    for name, (lower, total) in rates.items():
        ratios = (f"{lower / base:,.1f}" for base in (fastest, rates["pymoo"][0]))
        cells.append(
            [f"{name} {peers.get(name, '')}".strip(), number(lower), *ratios, number(total)]
        )
    stages = [["stage", *speed["stages"]]] + [
        [stage, *(f"{shares[stage]:.0%}" for shares in speed["stages"].values())]
        for stage in speed["stages"]["default"]
    ]
    (one, many), (own, own_many) = (
        [rates[f"{solver}, {runs}"][0] / fastest for runs in ("one seed", "21 seeds")]
        for solver in ("published", "default")
    )
    return {
        "speed": f"Measured on {speed['machine']}.\n\n{markdown(cells)}",
        "stages": markdown(stages),
        "linear": f"Ours solves {linear['ours']:,.0f} followers a second and the loop "
        f"{linear['linprog']:,.0f}: {linear['ours'] / linear['linprog']:.1f} times as many.",
        "ratios": "Speed is measured on DS1 with two CPU cores, in follower evaluations a second, "
        f"against the fastest of {', '.join(peers)} ([method](docs/performance.md)). The default "
        f"solver makes {own:.1f} times as many with one seed, and {own_many:.1f} times with 21. "
        f"The published solver, `CCBMO.paper()`, is far less accurate, and makes {one:.1f} and "
        f"{many:.1f} times as many.",
    }


def scaling(scaling):
    cells = [["solver", "problem", "size", "ms a generation", "evaluations/s", "peak GB"]]
    for p in scaling["points"]:
        figures = number(1e3 * p["generation_seconds"]), number(p["rate"]), f"{p['gigabytes']:.2f}"
        cells.append([p["solver"], p["problem"], f"{p['upper']} x {p['lower']}", *figures])
    return f"Measured on {scaling['machine']}.\n\n{markdown(cells)}"


def _waits(found):
    command, igd = found["command"]["now"], found["to igd"]

    def edit(name):
        first, edited = (found[name]["now"][solve] for solve in ("first", "edited"))
        return f"{edited:.1f} s, {edited / first:.0%} of the first solve"

    rows = {
        "what you wait for": "time",
        "a first `ccbmo solve DS1`": f"{command['cold']:.1f} s, in {command['gigabytes']:.2f} GB",
        "the same again": f"{command['again']:.1f} s",
        "a first solve of the market example": f"{found['market']['now']:.1f} s",
        "after an edit, in the same process": edit("edited cell"),
        "after an edit, from the command line": edit("edited file"),
        "to IGD 0.005 on DS1, warm, median of 21 seeds": f"{igd['now']:.2f} s",
        "the same with `staged=False`": f"{igd['whole']:.2f} s",
    }
    return markdown(list(map(list, rows.items())))


def waits(found):
    heavy = found["heavy"]
    cells = [["run", "calls/s, 1 worker", "8 workers", "ratio", "same front"]]
    for name, rates in found["workers"].items():
        one, eight, same = rates["one"], rates["eight"], "yes" if rates["same"] else "no"
        cells.append([name, f"{one:.0f}", f"{eight:.0f}", f"{eight / one:.1f}", same])
    return {
        "waits": f"{_waits(found)}\n\nA follower of {heavy['layers']} unrolled layers, "
        f"whose values compile in {heavy['own']:.1f} s, adds {heavy['added']:.1f} s to a solve.",
        "workers": markdown(cells),
        "width": markdown(
            [["problem", "20 leaders", "640 leaders"]]
            + [[name, *(f"{n:.0f}" for n in counts)] for name, counts in found["width"].items()]
        ),
    }


def accelerator(found):
    cells, smallest = [["solver", "N_u", "kernels", "loop tests", "peak GB"]], {}
    for point in found["points"]:
        first = smallest.setdefault(point["solver"], point)
        counts = (
            f"{point[kind]:,}" + f" ({point[kind] / first[kind]:.1f}x)" * (point is not first)
            for kind in ("kernels", "tests")
        )
        cells.append([point["solver"], f"{point['upper']:,}", *counts, f"{point['gigabytes']:.1f}"])
    return markdown(cells)


def ridge(found):
    cells = [["weights", "points", "peak GB", "followers", "seconds (error)", "SciPy's (error)"]]
    for run in found["ridge"]:
        sizes = f"{run['weights']:,}", run["points"], f"{run['gigabytes']:.1f}", run["finished"]
        ours = f"{number(run['seconds'])} ({run['error']:.0e})"
        theirs = f"{number(run['scipy seconds each'] * run['finished'])} ({run['scipy error']:.0e})"
        cells.append([*sizes, ours, theirs])
    return markdown(cells)


def descent(found):
    cells = [["`gradients=`", "evaluations", "IGD", "follower gap"]]
    for setting, runs in pd.DataFrame(found["leaders"]).groupby("gradients", sort=False):
        medians = runs[["evaluations", "igd", "follower_gap"]].median()
        cells.append([f"`{setting}`", *map(number, medians)])
    return markdown(cells)
