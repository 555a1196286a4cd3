"""Benchmarks, sweeps, figures and files. Each loads on first use, so that the command line starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.benchmark.compare import compare_results
    from experiments.benchmark.reading import read_results
    from experiments.benchmark.reports.results import Results
    from experiments.benchmark.runner import run_benchmark
    from experiments.figures.frontier import plot_frontier
    from experiments.figures.indices import plot_indices
    from experiments.figures.network import plot_network
    from experiments.figures.policy import plot_policy_3d, plot_policy_slices
    from experiments.figures.sweeps import plot_sweep
    from experiments.figures.thresholds import plot_thresholds
    from experiments.figures.whittle import plot_whittle_index
    from experiments.files.graphs.reading import read_graph, read_topology
    from experiments.files.network_toml import read_network
    from experiments.files.policy_file import read_policy, write_policy
    from experiments.sweep_tables import write_sweep
    from experiments.sweeps.running import sweep

__all__ = [
    "Results",
    "compare_results",
    "plot_frontier",
    "plot_indices",
    "plot_network",
    "plot_policy_3d",
    "plot_policy_slices",
    "plot_sweep",
    "plot_thresholds",
    "plot_whittle_index",
    "read_graph",
    "read_network",
    "read_policy",
    "read_results",
    "read_topology",
    "run_benchmark",
    "sweep",
    "write_policy",
    "write_sweep",
]

_MODULES = {
    "Results": "benchmark.reports.results",
    "compare_results": "benchmark.compare",
    "read_results": "benchmark.reading",
    "run_benchmark": "benchmark.runner",
    "plot_frontier": "figures.frontier",
    "plot_indices": "figures.indices",
    "plot_policy_3d": "figures.policy",
    "plot_policy_slices": "figures.policy",
    "plot_sweep": "figures.sweeps",
    "plot_thresholds": "figures.thresholds",
    "plot_whittle_index": "figures.whittle",
    "plot_network": "figures.network",
    "read_graph": "files.graphs.reading",
    "read_topology": "files.graphs.reading",
    "read_network": "files.network_toml",
    "read_policy": "files.policy_file",
    "sweep": "sweeps.running",
    "write_sweep": "sweep_tables",
    "write_policy": "files.policy_file",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'experiments' has no attribute {name!r}")
    return getattr(import_module(f"experiments.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
