"""What it takes to build a frontier again."""

from dataclasses import dataclass


@dataclass
class FrontierSpec:
    """`network` is "paper", "trunk", or "custom" for the user's own class. `form` is that of L."""

    network: str
    n_pieces: int = 1
    form: str = "full"
    unit_determinant: bool = False
    width: int = 64
    depth: int = 2
    dropout: float = 0.0
    flow_layers: int = 0
    flow_width: int = 64
    flow_depth: int = 2
    frozen_weight_steps: int = 0
