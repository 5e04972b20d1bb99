"""A single-level program, and solving it within a repeatable amount of work."""

import contextlib
import dataclasses
import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._followers.host import programs as host
from .monomials import Rows, stacked

FEASIBILITY = 1e-7
GAP = 1e-7  # of the cost, or of 1, within which a solver ends
# Work is counted in simplex iterations, each of which costs more in a larger program.
_CALL_WORK, _NODE_WORK, _TERMS_PER_WORK = 200, 10, 1500
_HIGHS_NODE_WORK = 40  # which cannot be stopped by its iterations


class Program(NamedTuple):
    """Minimise `cost` with all `rows` at most 0, or 0 where `equality`."""

    cost: Rows
    rows: Rows
    equality: np.ndarray  # [rows]
    low: np.ndarray  # [n]
    high: np.ndarray  # [n]
    whole: np.ndarray  # [n]
    pairs: np.ndarray = np.zeros((0, 2), int)  # [k, 2] of variables, one of which must be 0

    @property
    def linear_part(self) -> host.Program:
        """Its bounds and linear rows, with no cost."""
        size = len(self.low)
        linear = np.bincount(self.rows.row, self.rows.first >= 0, self.rows.height) == 0
        rows = self.rows.take(linear)
        limits = np.where(self.equality[linear], -rows.constant, -np.inf), -rows.constant
        return host.Program(np.zeros(size), None, rows.matrix(size), *limits, self.low, self.high)

    def with_variables(
        self, low: Any, high: Any, whole: bool = False
    ) -> tuple["Program", np.ndarray]:
        """With further ones between `low` [k] and `high`, and their numbers [k]."""
        new = np.broadcast_arrays(np.asarray(low, float), high, whole)
        low, high, kinds = map(np.append, (self.low, self.high, self.whole), new)
        return self._replace(low=low, high=high, whole=kinds), np.arange(len(self.low), len(low))

    def with_rows(self, rows: Rows, equality: Any = False) -> "Program":
        """With further ones."""
        flags = np.append(self.equality, np.broadcast_to(equality, rows.height))
        return self._replace(rows=stacked(self.rows, rows), equality=flags)

    def with_fixed(self, variables: np.ndarray, values: np.ndarray) -> "Program":
        """With these `variables` [k] at their `values` [k], so that their products are linear."""
        origin, unit, low, high = (
            0 * self.whole + 0.0,
            np.ones(len(self.low)),
            self.low.copy(),
            self.high.copy(),
        )
        origin[variables], unit[variables], low[variables], high[variables] = (
            values,
            0,
            values,
            values,
        )
        cost, rows = (part.substituted(origin, unit) for part in (self.cost, self.rows))
        return self._replace(cost=cost, rows=rows, low=low, high=high)


class Outcome(NamedTuple):
    """Of a minimisation."""

    bound: float  # infinite if there is no solution, and -inf if nothing is shown
    z: np.ndarray | None = None  # the best solution
    closed: bool = False  # nothing better than `z`, or than the cutoff, is left


@dataclasses.dataclass
class Effort:
    """What may still be spent. Neither count follows a clock, so a run is repeatable."""

    work: float
    nodes: int  # of branch and bound, and at least one for each program
    is_cut_short: Callable[[], bool]  # by the clock or the user
    spent: int = 0  # nodes

    @property
    def remains(self) -> bool:
        return self.work > 0 and self.spent < self.nodes and not self.is_cut_short()


def _weight(program: Program) -> float:
    return 1 + len(program.rows.row) / _TERMS_PER_WORK


def _by_highs(program: Program, effort: Effort, cutoff: float) -> tuple[Outcome, int, int]:
    """Also returns its nodes and its iterations."""
    import highspy  # slow to import

    highs: Any = highspy.Highs()
    size, limits = len(program.low), -program.rows.constant
    nodes = min(effort.nodes - effort.spent, effort.work / _weight(program) / _HIGHS_NODE_WORK + 1)
    options = {
        "output_flag": False,
        "threads": 1,
        "mip_feasibility_tolerance": FEASIBILITY / 10,
        "primal_feasibility_tolerance": FEASIBILITY / 100,
        "dual_feasibility_tolerance": FEASIBILITY / 100,
        "mip_rel_gap": GAP,
        "mip_abs_gap": GAP,
        "mip_max_nodes": int(nodes),
        "mip_heuristic_run_feasibility_jump": False,  # most of a small program's time
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    matrix = program.rows.matrix(size)
    highs.passModel(
        *matrix.shape[::-1],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.cost.constant[0],
        program.cost.matrix(size).toarray()[0],
        program.low,
        program.high,
        np.where(program.equality, limits, -np.inf),
        limits,
        matrix.indptr[:-1].astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.whole.astype(np.int32),
    )
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(effort.is_cut_short()))
    highs.run()
    status, facts, ends = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    optimal, work = status == ends.kOptimal, (facts.mip_node_count, facts.simplex_iteration_count)
    if status == ends.kInfeasible:
        return Outcome(np.inf, None, True), *work
    if not (optimal or status in (ends.kSolutionLimit, ends.kInterrupt)):
        return Outcome(-np.inf), *work
    z = np.array(highs.getSolution().col_value) if facts.primal_solution_status == 2 else None
    bound = facts.mip_dual_bound if program.whole.any() else facts.objective_function_value
    return Outcome(bound, z, optimal), *work


def _expressions(rows: Rows, variables: list[Any]) -> list[Any]:
    from pyscipopt import scip

    terms: list[dict[Any, float]] = [{} for _ in range(rows.height)]
    for row, *factors, value in zip(*(part.tolist() for part in rows[1:]), strict=True):
        terms[row][scip.Term(*(variables[at] for at in factors if at >= 0))] = value
    return list(map(scip.Expr, terms))


def _by_scip(
    program: Program, effort: Effort, cutoff: float, tolerance: float = FEASIBILITY
) -> tuple[Outcome, int, int]:
    """Also returns its nodes and its iterations."""
    import pyscipopt  # slow to import

    model: Any = pyscipopt.Model()
    given, most = program, effort.work / _weight(program)
    model.redirectOutput()  # so that its errors can be silenced too
    model.hideOutput()
    for setting in (model.setHeuristics, model.setSeparating, model.setPresolve):
        setting(pyscipopt.SCIP_PARAMSETTING.FAST)  # most programs here are small, and many
    model.setParams(
        {
            "numerics/feastol": tolerance,
            "limits/gap": GAP,
            "limits/absgap": GAP,
            "limits/totalnodes": effort.nodes - effort.spent,
            "misc/catchctrlc": False,
            "constraints/SOS1/autosos1branch": False,  # neighbourhood branching needs fewer nodes
            "constraints/nonlinear/tightenlpfeastol": False,  # at which SoPlex would print
        }
    )
    if not program.cost.is_linear:  # SCIP takes a linear cost alone
        program, level = program.with_variables([-np.inf], np.inf)
        above = Rows.of_matrix(np.ones((1, 1)), level)
        program = program.with_rows(program.cost.plus(above.times(-1)))._replace(cost=above)
    variables = [
        model.addVar(
            "", "I" if whole else "C", *(end if np.isfinite(end) else None for end in ends)
        )
        for whole, *ends in zip(program.whole, program.low, program.high, strict=True)
    ]
    for row, equality in zip(_expressions(program.rows, variables), program.equality, strict=True):
        model.addCons(row == 0 if equality else row <= 0)
    for pair in program.pairs:
        model.addConsSOS1([variables[at] for at in pair])
    model.setObjective(_expressions(program.cost, variables)[0])
    if np.isfinite(cutoff):
        model.setObjlimit(cutoff)

    def watch(model: Any, _: Any) -> None:
        work = model.getNLPIterations() + _NODE_WORK * model.getNTotalNodes()
        if work > most or effort.is_cut_short():
            model.interruptSolve()

    events = pyscipopt.SCIP_EVENTTYPE
    model.attachEventHandlerCallback(watch, [events.NODEFOCUSED, events.LPSOLVED])
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            model.optimize()
    except Exception:  # numerical trouble that it cannot resolve
        again = tolerance == FEASIBILITY
        return (
            _by_scip(given, effort, cutoff, 10 * tolerance) if again else (Outcome(-np.inf), 1, 0)
        )
    status, work = model.getStatus(), (model.getNTotalNodes(), model.getNLPIterations())
    found = Outcome(cutoff, None, True) if status == "infeasible" else Outcome(-np.inf)
    if status in ("optimal", "gaplimit", "totalnodelimit", "userinterrupt"):
        best, bound = model.getBestSol() if model.getNSols() else None, model.getDualbound()
        z = None if best is None else np.array([best[one] for one in variables])
        bound = -np.inf if model.isInfinity(-bound) else bound
        found = Outcome(bound, z, status in ("optimal", "gaplimit"))
    model.free()
    return found, *work


def minimised(program: Program, effort: Effort, cutoff: float = np.inf) -> Outcome:
    """By HiGHS if `program` is linear, and else by SCIP. Nothing above `cutoff` is wanted."""
    if not effort.remains:
        return Outcome(-np.inf)
    linear = program.cost.is_linear and program.rows.is_linear and not len(program.pairs)
    found, nodes, iterations = (_by_highs if linear else _by_scip)(program, effort, cutoff)
    nodes = max(nodes, 1)
    effort.spent = min(effort.spent + nodes, effort.nodes)
    effort.work -= _weight(program) * (_CALL_WORK + _NODE_WORK * nodes + max(iterations, 0))
    if found.z is None:
        return found
    z = np.clip(found.z[: len(program.low)], program.low, program.high)
    return found._replace(z=np.where(program.whole, np.rint(z), z))
