"""AdamW (Loshchilov and Hutter, 2019), with torch's default constants.

`torch.optim` imports torch's compiler on first use. That takes 1.5 s, which is more than a small table's whole fit.
"""

import math

import torch
from torch import Tensor

_MEAN_DECAY, _SQUARE_DECAY, _EPSILON = 0.9, 0.999, 1e-8


class AdamW:
    """Changes each of `vectors` in place."""

    def __init__(self, vectors: list[Tensor], weight_decay: float) -> None:
        self.vectors, self.weight_decay, self.n_steps = vectors, weight_decay, 0
        self.means, self.squares = ([torch.zeros_like(vector) for vector in vectors] for _ in range(2))

    def step(self, gradients: list[Tensor], rates: list[float]) -> None:
        self.n_steps += 1
        mean_bias, root_bias = 1 - _MEAN_DECAY**self.n_steps, math.sqrt(1 - _SQUARE_DECAY**self.n_steps)
        for vector, mean, square, gradient, rate in zip(
            self.vectors, self.means, self.squares, gradients, rates, strict=True
        ):
            mean.lerp_(gradient, 1 - _MEAN_DECAY)
            square.lerp_(gradient.square(), 1 - _SQUARE_DECAY)
            vector.mul_(1 - rate * self.weight_decay)
            vector.addcdiv_(mean, square.sqrt().add_(_EPSILON * root_bias), value=-rate * root_bias / mean_bias)

    def state_dict(self) -> dict[str, Tensor]:
        averages = {f"average {j}": average for j, average in enumerate(self.means + self.squares)}
        return averages | {"n_steps": torch.tensor(self.n_steps)}

    def load_state_dict(self, state: dict[str, Tensor]) -> None:
        self.n_steps = int(state["n_steps"])
        for j, average in enumerate(self.means + self.squares):
            average.copy_(state[f"average {j}"])
