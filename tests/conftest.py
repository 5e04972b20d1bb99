"""Compiling is most of the tests' time, so workers and subprocesses share one compilation cache."""

import os
import shutil
import tempfile

import pytest


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        cache = tempfile.mkdtemp(prefix="ccbmo-tests-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        os.environ["JAX_PLATFORMS"] = "cpu"


@pytest.fixture(scope="session")
def tp1_result():
    import ccbmo_jax as cc

    return cc.solve(cc.problems.get("TP1"), max_evaluations=290_885)
