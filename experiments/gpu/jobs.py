"""What is timed. A job compiles what it needs, and returns the function that measures."""

import collections
import functools
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

import ccbmo_jax as cc

from .. import peers, speed
from ..accelerator import UNCAPPED
from ..profiling import traced

DS1 = cc.problems.benchmark("DS1")
_GOAL = 0.005  # the IGD to which one solve is timed
_SECONDS, _MOST_TURNS = 2, 5  # a quick call is repeated for this long
_KERNELS = 40  # in a profile


def timed(function):
    """The median seconds of a call, and its last answer."""
    times = []
    while sum(times) < _SECONDS and len(times) < _MOST_TURNS:
        start = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), answer


def _card(function, seconds):
    """The share of a call's `seconds` for which the card runs nothing, and its longest kernels.

    The profiler slows the host, so the kernels' time is set against a call without it.
    """
    if jax.default_backend() == "cpu":
        return {}
    times, counts, sources = collections.Counter(), collections.Counter(), {}
    planes = (plane for plane in traced(function).planes if plane.name.startswith("/device"))
    for line in (line for plane in planes for line in plane.lines if "Stream" in line.name):
        for event in line.events:
            if (name := event.name) not in sources:
                sources[name] = dict(event.stats).get("name", "")
            times[name] += event.duration_ns / 1e9
            counts[name] += 1
    return {
        "idle": max(1 - times.total() / seconds, 0),
        "kernels": counts.total(),
        "longest": [[n, t, counts[n], sources[n]] for n, t in times.most_common(_KERNELS)],
    }


def _scored(benchmark, results):
    scores = [benchmark.score(one.x, one.y, one.upper) for one in results]
    return {name: np.median([one[name] for one in scores]) for name in ("igd", "follower_gap")}


def published(leaders, members, generations):
    """Follower evaluations a second, in a whole solve."""
    solver = cc.CCBMO.paper(upper_size=leaders, lower_size=members, **UNCAPPED)
    solve = functools.partial(cc.solve, DS1.problem, solver, staged=False)
    solve(max_evaluations=solver.least_cost(DS1.problem))
    budget = generations * leaders * members * (solver.lower_generations + 1)
    solve = functools.partial(solve, max_evaluations=budget)

    def measure():
        seconds, result = timed(solve)
        rate = {"rate": result.evaluations.lower / seconds, "seconds": seconds}
        return rate | _scored(DS1, [result]) | _card(solve, seconds)

    return measure


def function_alone(leaders, members, batches):
    """The same for the follower's objectives, on batches of that size."""
    evaluate = speed.limit(DS1.problem, leaders, members, batches)
    evaluate()
    return functools.partial(_rate, evaluate)


def evox(leaders, members):
    """The same for EvoX's NSGA-II on the follower, vmapped and compiled."""
    search = peers.evox(leaders, members, "cpu" if jax.default_backend() == "cpu" else "cuda")
    search()
    return functools.partial(_rate, search)


def _rate(function):
    seconds, count = timed(function)
    return {"rate": count / seconds}


def study(names, seeds, budget):
    """The published solver on these benchmarks in turn, each with all its seeds at once."""
    benchmarks, solver = list(map(cc.problems.benchmark, names)), cc.CCBMO.paper()

    def solve(benchmark, budget=budget):
        return cc.solve_many(benchmark.problem, solver, seeds=range(seeds), max_evaluations=budget)

    with ThreadPoolExecutor(len(names)) as pool:
        list(pool.map(lambda one: solve(one, solver.least_cost(one.problem)), benchmarks))

    def measure():
        seconds, results = timed(lambda: list(map(solve, benchmarks)))
        scores = map(_scored, benchmarks, results)
        return {"seconds": seconds, "scores": dict(zip(names, scores, strict=True))}

    return measure


def many_seeds(seeds, budget):
    """Whole solves of the default solver a second, with their audits."""
    solve = functools.partial(cc.solve_many, DS1.problem, seeds=range(seeds), staged=False)
    solve(max_seconds=1e-3, max_evaluations=budget)

    def measure():
        seconds, results = timed(lambda: solve(max_evaluations=budget))
        searching = max(one.run_seconds for one in results)
        found = {"rate": seeds / seconds, "seconds": seconds, "searching": searching}
        return found | _scored(DS1, results[:21])

    return measure


def to_igd(seeds, staged):
    """The median seconds of the default solver's generations, until the IGD is reached."""
    front = DS1.front()

    def reached(so_far):
        return len(so_far.x) > 0 and cc.metrics.igd(so_far.upper, front) <= _GOAL

    solve = functools.partial(cc.solve, DS1.problem, staged=staged)
    solve(seed=seeds, callback=reached)

    def measure():
        runs = [solve(seed=seed, callback=reached) for seed in range(seeds)]
        seconds = np.median([one.run_seconds if reached(one) else np.inf for one in runs])
        whole, _ = timed(solve)
        return {"seconds": seconds, "whole": whole} | _scored(DS1, runs) | _card(solve, whole)

    return measure


def cleaning_solver(samples, pixels, points, seconds):
    """The default solver, for at most these `seconds`."""
    from ..learning import tasks

    task = tasks.cleaning(samples, pixels)
    solve = functools.partial(cc.solve, task.problem(), cc.CCBMO(archive_size=points))
    solve(max_seconds=1e-3)

    def measure():
        took, result = timed(lambda: solve(max_seconds=seconds))
        found = {"seconds": took, "status": result.status}
        return found | task.score(result.x, result.y)

    return measure


def cleaning_script(samples, pixels, points):
    """The vmapped script."""
    from ..learning import script, tasks

    task = tasks.cleaning(samples, pixels)
    params, descend = jax.device_put(task.params), script.compiled(task, points)

    def measure():
        seconds, pairs = timed(lambda: jax.block_until_ready(descend(params)))
        return {"seconds": seconds} | task.score(*pairs)

    return measure


def first_command(*flags):
    """`ccbmo solve DS1` in a new process, with an empty cache."""

    def measure():
        with tempfile.TemporaryDirectory() as cache:
            took = speed.child(*speed.SOLVE, "DS1", *flags, JAX_COMPILATION_CACHE_DIR=cache)[0]
        return {"seconds": took}

    return measure
