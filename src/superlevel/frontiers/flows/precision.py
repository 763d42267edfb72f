"""From a network's raw outputs to the lower triangular matrix L that shapes an ellipsoid."""

import math

import torch
from torch import Tensor, nn

_LOG_SCALE_LIMIT = 7.0  # keeps a component from collapsing onto tied values


class PrecisionFactor(nn.Module):
    """L, where `form` is "sphere" (a multiple of I), "diagonal", "full" or "low_rank" (L'L = D + VV').

    Raw outputs of 0 give a multiple of I. `softplus` is the paper's way to a positive diagonal.
    """

    def __init__(self, n_targets: int, form: str, unit_determinant: bool, softplus: bool) -> None:
        super().__init__()
        self.n_targets, self.form = n_targets, form
        self.unit_determinant, self.softplus = unit_determinant, softplus
        self.rank = math.ceil(math.sqrt(n_targets))
        self.n_diagonal = 1 if form == "sphere" else n_targets
        extra = {"full": n_targets * n_targets, "low_rank": n_targets * self.rank}
        self.size = self.n_diagonal + extra.get(form, 0)

    def forward(self, raw: Tensor) -> tuple[Tensor, Tensor]:
        """(..., size) to L, (..., d, d), and log det L, (...)."""
        d = self.n_targets
        diagonal, rest = raw[..., : self.n_diagonal].expand(*raw.shape[:-1], d), raw[..., self.n_diagonal :]
        if self.softplus:
            diagonal = nn.functional.softplus(diagonal) + 1e-4
        else:
            diagonal = (_LOG_SCALE_LIMIT * (diagonal / _LOG_SCALE_LIMIT).tanh()).exp()
        factor = diagonal.diag_embed()
        if self.form == "full":
            below = rest.unflatten(-1, (d, d)) * raw.new_ones(d, d).tril(-1)
            factor = factor + (below if self.softplus else below * diagonal[..., None] / math.sqrt(d - 1 or 1))
        elif self.form == "low_rank":
            # V = 0 is a saddle that no gradient leaves, so V starts a little off it.
            v = rest.unflatten(-1, (d, self.rank)) + 0.1 * torch.eye(d, self.rank, dtype=raw.dtype, device=raw.device)
            factor = torch.linalg.cholesky_ex(factor + v @ v.mT).L.mT.flip(-1, -2)
        log_determinant = factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)
        if self.unit_determinant:
            return factor * (-log_determinant / d).exp()[..., None, None], torch.zeros_like(log_determinant)
        return factor, log_determinant
