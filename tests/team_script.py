"""Run by `test_devices.py` in two processes, of which one at a time goes its own way."""

import json
import sys
from pathlib import Path

import jax

address, rank = f"127.0.0.1:{sys.argv[1]}", int(sys.argv[2])
jax.distributed.initialize(
    address, 2, rank, cluster_detection_method="deactivate", coordinator_bind_address=address
)

from helpers import SMALL  # noqa: E402

import ccbmo_jax as cc  # noqa: E402
from ccbmo_jax._results import storage  # noqa: E402

problem, outcomes, written, write = cc.problems.get("TP1"), {}, [], storage.write


def outcome(**options):
    try:
        result = cc.solve(problem, SMALL, **{"max_evaluations": 5000} | options)
    except (cc.RunFailed, cc.Interrupted) as error:
        result = error.result
    except Exception as error:
        return type(error).__name__
    return [result.status, result.generations]


def at_once(action):
    return lambda so_far: so_far.generations == 1 and action()


def interrupt():
    raise KeyboardInterrupt


everywhere, second = {"devices": jax.devices()}, rank == 1
for name, action in {"stop": lambda: True, "error": lambda: 1 / 0, "Ctrl-C": interrupt}.items():
    outcomes[name] = outcome(callback=at_once(action) if second else None, **everywhere)
outcomes["refusal"] = outcome(max_evaluations=1 if second else 5000, **everywhere)
storage.write = lambda path, *rest: written.append(path.name) or write(path, *rest)
outcome(checkpoint=Path("..", "shared.npz"), staged=False)
print(json.dumps(outcomes | {"wrote": sorted(set(written))}))
storage.write = write

# Results of the whole team, for comparison with those of one process.
cc.solve(problem, SMALL, max_evaluations=1500, checkpoint="run.npz", **everywhere).save("split.npz")
for result in cc.solve_many(problem, SMALL, seeds=range(5), max_evaluations=5000):
    result.save(f"seed-{result.seed}.npz")
