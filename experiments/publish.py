"""Fill the docs' tables from the stored rows in `experiments/results`.

A block in a page runs from `<!-- name -->` to `<!-- end -->`.
"""

import argparse
import json
import re
import shutil
from pathlib import Path

import pandas as pd

from . import comparison, plan, tables
from .cases import CASES
from .quoted import PAPER, PROBLEMS, PUBLIC
from .tables import markdown, number

ROOT = Path(__file__).parents[1]
STORE = ROOT / "experiments" / "results"
SUITES = ("paper", "further", "ablations", "comparators")
TABLES = ("families", "cases", "leaders", "planted", "mobea_dpl")


class Study:
    """The rows of all suites."""

    def __init__(self):
        self.suites = {suite: pd.read_csv(STORE / f"{suite}.csv") for suite in SUITES}
        self.runs = pd.concat(self.suites.values()).groupby(["solver", "case"])

    def of(self, solver, case):
        return self.runs.get_group((solver, case))

    def median(self, solver, case, measure):
        return number(self.of(solver, case)[measure].median())

    def quality(self, solver, case):
        return f"{self.median(solver, case, 'igd')} ({self.median(solver, case, 'follower_gap')})"


def _by_problem(lines):
    return markdown(
        [["", *PROBLEMS]] + [[name, *map(cell, PROBLEMS)] for name, cell in lines.items()]
    )


def _quoted(study):
    parts = []
    for measure, title in (("igd", "Mean IGD"), ("evaluations", "Mean evaluations")):
        lines = {
            f"{name}, quoted": lambda p, table=table[measure]: number(table[p])
            for name, table in PAPER.items()
        }
        for solver in plan.SOLVERS:

            def cell(p, solver=solver, measure=measure):
                mean = study.of(solver, p)[[measure, "follower_gap"]].mean()
                return number(mean[measure]) + (
                    f" ({mean.follower_gap:.2g})" if measure == "igd" else ""
                )

            lines[solver] = cell
        parts.append(
            f"{title}{', with our mean follower gap' * (measure == 'igd')}:\n\n{_by_problem(lines)}"
        )
    return "\n\n".join(parts)


def _public(study):
    head = [
        "problem",
        "quoted algorithm",
        "its IGD (gap)",
        "its evaluations",
        "our derivative-free IGD (gap)",
        "its evaluations",
    ]
    return markdown(
        [head]
        + [
            [
                case,
                name,
                f"{igd} ({gap})",
                number(spent),
                study.quality("derivative-free", case),
                study.median("derivative-free", case, "evaluations"),
            ]
            for case, (name, igd, gap, spent) in PUBLIC.items()
        ]
    )


def _agreement(study):
    def ratio(p, measure):
        return f"{study.of('CCBMO', p)[measure].mean() / PAPER['CCBMO'][measure][p]:.2g}"

    lines = {tables.MEASURES[m]: lambda p, m=m: ratio(p, m) for m in PAPER["CCBMO"]}
    lines["Runs ended by a cap"] = lambda p: (study.of("CCBMO", p).status == "cap").sum()
    return _by_problem(lines)


def _mechanisms(study):
    cells = [["taking out", "measure", "is worse on", "is better on"]]
    for solver, part in (("CCBMO-C", "matching"), ("CCBMO-M", "clustering"), ("nested", "both")):
        for measure in ("igd", "follower_gap", "evaluations"):
            verdict = tables.summary(study.suites["paper"], measure).verdict[:, solver]
            sides = (", ".join(verdict.index[verdict == side]) or "none" for side in (-1, 1))
            cells.append([part, tables.MEASURES[measure], *sides])
    return markdown(cells)


def _cases(study, cases):
    cells = [["problem", "seeds", "evaluations", "IGD", "worst IGD", "follower gap", "worst gap"]]
    for case in cases:
        runs = study.of("default", case)
        spread = (
            number(f(runs[m])) for m in ("igd", "follower_gap") for f in (pd.Series.median, max)
        )
        cells.append([case, len(runs), number(runs.evaluations.median()), *spread])
    return markdown(cells)


def _ablations(study):
    cells = [
        ["variant", "problem", "IGD (gap)", "worst IGD", "default's IGD (gap)", "its worst IGD"]
    ]
    for solver, case in plan.SUITES["ablations"]:
        both = [
            [study.quality(s, case), number(study.of(s, case).igd.max())]
            for s in (solver, "default")
        ]
        cells.append([solver, case, *both[0], *both[1]])
    return markdown(cells)


def _gradients(study):
    solvers = "derivative-free", "default", "gradients"
    head = ["IGD (follower gap)", "`False`", "`None`", "`True`"]
    cases = [*PROBLEMS, "DS2 k=50"]
    return markdown([head] + [[c, *(study.quality(s, c) for s in solvers)] for c in cases])


def _families(rows):
    cells = [["family", "leader right", "followers right", "worst loss", "labels", "evaluations"]]
    for name, runs in rows.groupby("family", sort=False):
        right = (
            f"{runs[part].sum()} of {len(runs)}" for part in ("leader_right", "follower_right")
        )
        labels = ", ".join(f"{count} {label}" for label, count in runs.label.value_counts().items())
        cells.append(
            [name, *right, f"{runs.loss.max():.0e}", labels, number(runs.evaluations.median())]
        )
    return markdown(cells)


def _known_cases(rows):
    cells = [["case", "optimum", "found", "label", "found as a blackbox"]]
    for name, case in CASES.items():
        own = rows[rows.case == name]
        traced, hidden = own[own.form == "traced"], own[own.form == "blackbox"]
        found = [
            f"{max(runs.value, key=lambda v, best=case.best: abs(v - best)):.6g}"
            if len(runs)
            else ""
            for runs in (traced, hidden)
        ]
        cells.append([name, case.best, found[0], ", ".join(traced.label.unique()), found[1]])
    return markdown(cells)


def _leaders(rows):
    igd = rows.groupby(["case", "solver"], sort=False).igd.median()
    cells = [["problem", "our IGD", "follower gap", "NSGA-II", "NSGA-III", "ratio"]]
    for name in rows.query("solver == 'NSGA-II'").case.unique():
        ours, *peers = (igd[name, solver] for solver in ("default", "NSGA-II", "NSGA-III"))
        gap = f"{rows[rows.case == name].follower_gap.max():.0e}"
        cells.append([name, number(ours), gap, *map(number, peers), f"{ours / min(peers):.2f}"])
    return markdown(cells)


def _planted(rows):
    cells = [["family", "method", "exact, passed", "planted, failed", "median planted loss"]]
    for name, own in [*rows.groupby("family", sort=False), ("all", rows)]:
        exact, planted = own[own.kind == "exact"], own[own.kind == "planted"]
        right = (
            f"{(part.verdict == verdict).sum()} of {len(part)}"
            for part, verdict in ((exact, "passed"), (planted, "failed"))
        )
        methods = "; ".join(own.method.unique()) * (name != "all")
        cells.append([name, methods, *right, f"{planted.loss.median():.1%}"])
    return markdown(cells)


def _checks(found):
    within, free = found["within budget"], found["no budget"]
    return (
        f"Within the paper's budget, the audit is {within['audit']:.1%} of the evaluations. With "
        f"no budget it is {free['audit']:.1%}, after closing restarts that are "
        f"{free['closing']:.1%}. `verify` takes {found['verify']:.1f} s on {found['points']} "
        f"points, {found['verify'] / found['solve']:.0%} of the first solve's "
        f"{found['solve']:.1f} s."
    )


def _speed(speed):
    rates, command, peers = speed["rates"], speed["command"], speed["versions"]
    linear = speed["linear"]
    fastest = max(rates[peer][0] for peer in peers)
    cells = [["", "follower evaluations/s", "x fastest peer", "x pymoo", "all evaluations/s"]]
    for name, (lower, total) in rates.items():
        ratios = (f"{lower / base:,.1f}" for base in (fastest, rates["pymoo"][0]))
        cells.append(
            [f"{name} {peers.get(name, '')}".strip(), number(lower), *ratios, number(total)]
        )
    pymoo_seconds = command["evaluations"] / rates["pymoo"][0]
    stages = [["stage", *speed["stages"]]] + [
        [stage, *(f"{shares[stage]:.0%}" for shares in speed["stages"].values())]
        for stage in speed["stages"]["default"]
    ]
    one, many = (rates[f"published, {runs}"][0] / fastest for runs in ("one seed", "21 seeds"))
    return {
        "speed": f"Measured on {speed['machine']}.\n\n{markdown(cells)}\n\n"
        "The default solver reaches "
        f"IGD 0.02 on DS1 after {speed['seconds_to_igd']:.2f} s, warm (median of 21 seeds).",
        "command": f"A first `ccbmo solve DS1` takes {command['cold']:.1f} s and "
        f"{command['gigabytes']:.2f} GB, which is {command['cold'] / pymoo_seconds:.0%} of "
        "pymoo's time "
        f"for as many evaluations. A second takes {command['again']:.1f} s, "
        f"{command['again'] / command['cold']:.0%} of the first.",
        "stages": markdown(stages),
        "linear": f"Ours solves {linear['ours']:,.0f} followers a second and the loop "
        f"{linear['linprog']:,.0f}: {linear['ours'] / linear['linprog']:.1f} times as many.",
        "ratios": f"On DS1 the published setting makes {one:.0f} times the "
        "follower evaluations a second of "
        f"the fastest of {', '.join(peers)}, and {many:.0f} times with 21 seeds "
        "([method](docs/performance.md)).",
    }


def _scaling(scaling):
    cells = [["solver", "problem", "size", "ms a generation", "evaluations/s", "peak GB"]]
    for p in scaling["points"]:
        figures = number(1e3 * p["generation_seconds"]), number(p["rate"]), f"{p['gigabytes']:.2f}"
        cells.append([p["solver"], p["problem"], f"{p['upper']} x {p['lower']}", *figures])
    return f"Measured on {scaling['machine']}.\n\n{markdown(cells)}"


def blocks():
    """Every generated block, by name."""
    study = Study()
    speed, scaling = (
        json.loads((STORE / f"{name}.json").read_text()) for name in ("speed", "scaling")
    )
    families, cases, leaders, planted, mobea = (
        pd.read_csv(STORE / f"{name}.csv") for name in TABLES
    )
    timings = _speed(speed)
    headline = {
        "IGD": lambda p: study.median("default", p, "igd"),
        "follower gap": lambda p: f"{study.of('default', p).follower_gap.median():.0e}",
        "IGD (gap) without derivatives": lambda p: (
            f"{study.median('derivative-free', p, 'igd')} "
            f"({study.of('derivative-free', p).follower_gap.median():.0e})"
        ),
        "the paper's mean IGD, quoted": lambda p: PAPER["CCBMO"]["igd"][p],
    }
    return timings | {
        "headline": f"{_by_problem(headline)}\n\n{timings['ratios']}",
        "tables": tables.sections(study.suites["paper"]),
        "quoted": _quoted(study),
        "public": _public(study),
        "agreement": _agreement(study),
        "mechanisms": _mechanisms(study),
        "benchmarks": _cases(
            study, [c for c in plan.PAPER_CASES | plan.FURTHER_CASES if c not in plan.HARD]
        ),
        "hard": _cases(study, plan.HARD),
        "ablations": _ablations(study),
        "gradients": _gradients(study),
        "scaling": _scaling(scaling),
        "families": _families(families),
        "cases": _known_cases(cases),
        "leaders": _leaders(leaders),
        "mobea": comparison.replication(mobea),
        "comparators": comparison.quality(study.suites["comparators"]),
        "verdicts": comparison.verdicts(study.suites["comparators"]),
        "planted": _planted(planted),
        "checks": _checks(speed["checks"]),
    }


def pages():
    """Each page's path and its text with the blocks filled in."""
    filled = blocks()

    def fill(match):
        return f"<!-- {match[1]} -->\n{filled[match[1]]}\n<!-- end -->"

    return {
        path: re.sub(r"<!-- (\w+) -->\n.*?<!-- end -->", fill, path.read_text(), flags=re.DOTALL)
        for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from", dest="source", type=Path, help="first store this study's output")
    if source := parser.parse_args().source:
        for name in (*(f"{suite}.csv" for suite in SUITES + TABLES), "speed.json", "scaling.json"):
            shutil.copy(source / name, STORE)
        for name in ("paper-fronts.png", "paper-convergence.png", "scaling.png"):
            shutil.copy(source / name, ROOT / "docs" / "images")
    for path, text in pages().items():
        path.write_text(text)


if __name__ == "__main__":
    main()
