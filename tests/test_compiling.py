"""What is compiled again after an edit, what is kept on disk, and what is kept in memory."""

import gc
import io
import os
import shutil
import sys
import time
import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SMALL, assert_same, finish, start

import ccbmo_jax as cc
from ccbmo_jax._model.current import retraced
from ccbmo_jax._run import progress
from ccbmo_jax._stages import disk, staged, support
from ccbmo_jax._stages.compiler import Compiler

TP1 = cc.problems.get("TP1")


def edited(radius):
    return cc.Problem(
        TP1.upper,
        TP1.lower,
        TP1.x_bounds,
        TP1.y_bounds,
        upper_constraints=TP1.upper_constraints,
        lower_constraints=lambda x, y: y[0] ** 2 + y[1] ** 2 - (radius * x[0]) ** 2,
    )


@pytest.mark.long
def test_an_edited_formula_compiles_the_model_alone(monkeypatch):
    cc.solve(edited(1.0), max_evaluations=10_000)
    monkeypatch.setattr(staged, "partition", lambda *_: pytest.fail("it traced the solver again"))
    result = cc.solve(edited(0.5), max_evaluations=10_000)
    np.testing.assert_allclose(np.linalg.norm(result.y, axis=1), result.x[:, 0] / 2, atol=1e-5)


@pytest.mark.long
def test_stages_and_the_whole_program_do_the_same():
    apart, whole = (cc.solve(TP1, SMALL, max_evaluations=3000, staged=s) for s in (True, False))
    assert apart.evaluations == whole.evaluations
    np.testing.assert_allclose(apart.upper, whole.upper, atol=1e-5)


def test_a_resumed_run_keeps_its_mode(tmp_path):
    options = {"max_evaluations": 5000, "checkpoint": tmp_path / "run.npz"}
    cc.solve(TP1, SMALL, staged=False, callback=lambda r: r.generations == 2, **options)
    resumed = cc.solve(TP1, SMALL, resume=True, **options)
    assert '"staged": false' in str(np.load(tmp_path / "run.npz")["header"])
    assert_same(resumed, cc.solve(TP1, SMALL, max_evaluations=5000, staged=False))


def compiled(factor):
    with Compiler(jax.devices()[:1]) as compiler:
        digest = compiler.submit_flat(lambda a: [(a * factor).sum()], [jnp.zeros(())], {})
        return compiler.finish()[digest]


@pytest.mark.parametrize("kind", [np.asarray, jnp.asarray])
def test_programs_that_differ_only_in_closed_over_data_are_told_apart(kind):
    """Newer JAX leaves a large constant out of a program's text."""
    programs = [compiled(kind(np.full(1000, value, "f4"))) for value in (1, 2, 1)]
    assert [program(jnp.ones(()))[0] for program in programs] == [1000, 2000, 1000]


WRAPPERS = {
    "plain": lambda f: f,
    "jit": jax.jit,
    "jit in jit": lambda f: jax.jit(lambda y: 2 * jax.jit(f)(y)),
    "jit in a loop": lambda f: lambda y: jax.lax.map(jax.jit(f), y[None])[0],
    "jit in a branch": lambda f: lambda y: jax.lax.cond(y[0] > 0, jax.jit(f), jnp.sum, y),
    "jit in a checkpoint": lambda f: jax.checkpoint(jax.jit(f)),
}


@pytest.mark.parametrize("kind", [np.asarray, jnp.asarray])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_change_in_closed_over_data_shows_in_the_trace(wrapper, kind):
    def helper(middle):
        data = kind(np.r_[np.ones(500), middle, np.ones(499)].astype("f4"))
        return WRAPPERS[wrapper](lambda y: (y * data).sum())

    current = helper(1)
    problem = cc.Problem(lambda x, y: x, lambda x, y: current(y), [(0, 1)], [(0, 1)])
    current = helper(1)
    assert retraced([problem])[1] == []
    current = helper(2)
    assert retraced([problem])[1] == ["lower"]


def test_a_function_behind_a_callback_can_be_replaced():
    def upper(x, y):
        return x

    def lower(x, y):
        return jax.pure_callback(simulate, y, y, vmap_method="broadcast_all")

    solver = cc.CCBMO.paper(upper_size=4, lower_size=4, lower_generations=1, archive_size=4)
    for best in (0.25, 0.75):

        def simulate(y, best=best):
            return (np.asarray(y) - best) ** 2

        problem = cc.Problem(upper, lower, [(0, 1)], [(0, 1)])
        result = cc.solve(problem, solver, max_evaluations=100, staged=True)
        np.testing.assert_allclose(result.lower, (result.y - best) ** 2, rtol=1e-5)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "folder", lambda: tmp_path)
    return tmp_path


def test_the_collector_runs_again_after_a_failed_trace():
    with pytest.raises(ZeroDivisionError), Compiler(jax.devices()[:1]):
        jax.jit(lambda x: x + 1 / 0).lower(1.0)
    assert gc.isenabled()


def test_a_user_without_a_home_gets_no_disk_cache(monkeypatch):
    def homeless(_):
        raise RuntimeError("Could not determine home directory.")

    settings = jax.config.values | {"jax_compilation_cache_dir": None}
    monkeypatch.setattr(
        disk, "jax", types.SimpleNamespace(config=types.SimpleNamespace(values=settings))
    )
    assert disk.folder().name == "ccbmo-jax"
    for answer in (homeless, lambda name: Path("~/.cache") / name):
        monkeypatch.setattr(disk.platformdirs, "user_cache_path", answer)
        assert disk.folder() is None


UPGRADED = """
import pathlib, ccbmo_jax
from ccbmo_jax._stages import disk
pathlib.Path(ccbmo_jax.__file__).with_name("parts.py").write_text("# a later version")
print(disk.SOURCE_DIGEST)
"""


def test_code_is_stored_under_the_version_that_was_imported(tmp_path):
    shutil.copytree(Path(cc.__file__).parent, tmp_path / "ccbmo_jax")
    assert finish(start("-c", UPGRADED, cwd=tmp_path))[0].strip() == disk.SOURCE_DIGEST
    assert (tmp_path / "ccbmo_jax" / "parts.py").read_text() == "# a later version"


CROWDED = """
import gc, jax, jax.numpy as jnp
from ccbmo_jax._stages import compiler, shelf
def compile(number):
    with compiler.Compiler(jax.devices()[:1]) as work:
        work.submit_flat(lambda a: [a * number], [jnp.zeros(3)], {})
        work.finish()
    gc.collect()
    return share()
share = shelf._mapped_share
first, *_, full = map(compile, range(2, 30))
shelf._mapped_share = lambda: 0.6
print(0 < first < full, compile(1.5) < (first + full) / 2)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits mappings")
@pytest.mark.long
def test_programs_give_way_before_the_process_runs_out_of_mappings():
    assert finish(start("-c", CROWDED))[0].split() == ["True", "True"]


def test_the_disk_cache_drops_what_was_used_longest_ago(cache, monkeypatch):
    content = np.random.default_rng(0).bytes(100_000)
    for age, name in enumerate("abc"):
        disk.write(cache, name, content)
        os.utime(cache / f"{name}.code", (age, age))
    (cache / "notes.txt").write_text("not ours")
    assert disk.read(cache, "a") == content
    monkeypatch.setattr(disk, "_LIMIT", 250_000)
    compiled(1.25)
    assert {"a.code", "c.code", "notes.txt"} < set(os.listdir(cache))
    assert disk.read(cache, "b") is None


SOLVE = """
import jax, ccbmo_jax as cc
from ccbmo_jax._stages import compiler
made, original = [], compiler._compile_afresh
compiler._compile_afresh = lambda *parts: made.append(0) or original(*parts)
solver = cc.CCBMO.paper(upper_size=4, lower_size=4, lower_generations=1, archive_size=4)
result = cc.solve(cc.problems.get("TP1"), solver, max_evaluations=500)
print(len(made), result.upper.tobytes().hex())
"""


@pytest.mark.long
def test_a_whole_program_is_stored_and_a_damaged_entry_is_made_again_once(tmp_path):
    def solve():
        count, front = finish(start("-c", SOLVE, JAX_COMPILATION_CACHE_DIR=tmp_path))[0].split()
        return int(count), front

    count, front = solve()
    plan, *_, program = sorted((tmp_path / "ccbmo-jax").iterdir(), key=os.path.getsize)
    for entry in (plan, program):
        entry.write_bytes(entry.read_bytes()[:-20])
    healing, again = solve(), solve()
    assert count > 1 and healing == (1, front) and again == (0, front)


FREED = """
import gc, weakref, jax, numpy as np, ccbmo_jax as cc
def solve(staged):
    data = np.arange(5.0)
    problem = cc.Problem(lambda x, y: x, lambda x, y: (y - data @ data) ** 2, [(0, 1)], [(0, 50)])
    solver = cc.CCBMO.paper(upper_size=4, lower_size=4, lower_generations=1, archive_size=4)
    cc.solve(problem, solver, max_evaluations=100, staged=staged)
    return weakref.ref(data)
held = [solve(True), solve(False)]
jax.clear_caches()
gc.collect()
print([ref() is None for ref in held])
"""


@pytest.mark.long
def test_clearing_jaxs_caches_frees_the_users_data():
    assert finish(start("-c", FREED))[0].strip() == "[True, True]"


@pytest.mark.parametrize("terminal", [True, False])
def test_a_terminal_is_told_of_compiling(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.001)
    with progress.compiling(False):
        for _ in range(10_000 if terminal else 20):
            if not screen.getvalue():
                time.sleep(0.005)
    assert ("compiling" in screen.getvalue()) == terminal


def test_a_jax_that_stages_do_not_fit_gets_one_program(monkeypatch):
    assert support.has_stages()
    monkeypatch.delattr(jax.sharding, "make_single_device_sharding")
    monkeypatch.setattr(support, "has_stages", support.has_stages.__wrapped__)
    result = cc.solve(TP1, SMALL, max_evaluations=3000, staged=True)
    assert_same(result, cc.solve(TP1, SMALL, max_evaluations=3000, staged=False))
