import graphlib

import grimp


def test_no_modules_import_each_other():
    """This counts the imports that the layers in pyproject.toml let pass, and those within functions."""
    graph = grimp.build_graph("ccil_rllib", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert set(graphlib.TopologicalSorter(imports).static_order()) == graph.modules
