from graphlib import TopologicalSorter

import pytest


def test_no_import_runs_in_a_circle():
    """Imports inside functions count, and so do those for type checkers."""
    grimp = pytest.importorskip("grimp")
    graph = grimp.build_graph("fabgym", "baselines", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = [*TopologicalSorter(imports).static_order()]  # a CycleError names the circle
    assert order.index("fabgym.core.errors") < order.index("fabgym.cli")
