"""Compiling is most of the tests' time, so workers and subprocesses share one compilation cache."""

import gc
import os
import shutil
import tempfile
from importlib import metadata

import pytest

_LEVEL = "xla_backend_optimization_level"


def pytest_configure(config):
    gc.set_threshold(200_000, 50, 100)  # tracing makes many objects and little garbage
    if not hasattr(config, "workerinput"):
        cache = tempfile.mkdtemp(prefix="ccbmo-tests-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        if config.option.markexpr == "gpu":  # they run as a user's would, but share the card
            os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
            return
        os.environ["JAX_PLATFORMS"] = "cpu"
        # Most programs here run once. The solver's stages set their own level, as for a user.
        flags = [f"--{_LEVEL}=0", os.environ.get("XLA_FLAGS", "")]
        if metadata.version("jaxlib").startswith("0.10."):
            # This older code generator compiles in half the time. Later versions have dropped it.
            flags.insert(0, "--xla_cpu_use_fusion_emitters=false")
        os.environ["XLA_FLAGS"] = " ".join(flags)


@pytest.fixture(scope="session")
def tp1_result():
    import ccbmo_jax as cc

    return cc.solve(cc.problems.get("TP1"), max_evaluations=290_885)


def _compile_at(level, monkeypatch):
    from ccbmo_jax._run import programs
    from ccbmo_jax._stages import compiler, staged

    def options_for(*arguments, **options):
        return compiler.options_for(*arguments, **options) | {_LEVEL: level}

    for module in (programs, staged):
        monkeypatch.setattr(module, "options_for", options_for)


@pytest.fixture
def optimised(monkeypatch):
    """XLA's optimiser for every program of a solve, in tests that run longer than they compile."""
    _compile_at(1, monkeypatch)


@pytest.fixture
def unoptimised(monkeypatch):
    """No optimiser even for the stages, in tests that alone use a shape, and only briefly."""
    _compile_at(0, monkeypatch)


@pytest.fixture(autouse=True)
def _long_tests_compile_quickly(request):
    """Most of them have a shape of their own, whose optimising would outlast their runs."""
    if request.node.get_closest_marker("long") and "optimised" not in request.fixturenames:
        request.getfixturevalue("unoptimised")
