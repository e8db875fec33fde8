"""python write_d3rlpy.py OUT, with d3rlpy 2.8.1 and again with 1.1.1."""

import sys
from pathlib import Path

import d3rlpy
import truth

out = Path(sys.argv[1])
if d3rlpy.__version__.startswith("1."):
    *steps, terminals, timeouts = truth.end_to_end()
    d3rlpy.dataset.MDPDataset(*steps, terminals, episode_terminals=terminals | timeouts).dump(str(out / "d3rlpy_1.h5"))
else:
    seen, *rest = truth.end_to_end()
    variants = {"": [seen, *rest], "_even": truth.end_to_end(steps=5), "_tuple": [[seen[:, :1], seen[:, 1:]], *rest]}
    for name, arrays in variants.items():
        with (out / f"d3rlpy_2{name}.h5").open("w+b") as file:
            d3rlpy.dataset.MDPDataset(*arrays).dump(file)
