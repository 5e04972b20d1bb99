"""The benchmarks TP1, TP2 and DS1-DS5 of Deb and Sinha (2010), with their exact solutions."""

from ._benchmark import Benchmark
from ._registry import benchmark, get, names

__all__ = ["Benchmark", "benchmark", "get", "names"]
