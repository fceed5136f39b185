"""The optimizers' names, importable without NumPy."""

from typing import Literal, get_args

# Each is the function of its name in the module of its name.
OptimizerName = Literal[
    "wdo", "wdo-fixed", "gbo", "esda", "esdades", "gwo", "tsa", "otsa", "woa", "pso", "woapso"
]
OPTIMIZERS: tuple[OptimizerName, ...] = get_args(OptimizerName)
