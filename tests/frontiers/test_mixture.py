"""The mixture and its frontier, against SciPy, torch's own loss, and counting."""

import numpy as np
import pytest
import torch
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from superlevel.frontiers.mixture import Points, even_dice
from superlevel.frontiers.mixture_network import MixtureNetwork, MixtureSpec
from superlevel.frontiers.plain_network import PlainNetwork
from superlevel.support.randomness import seeded

X = np.random.default_rng(0).normal(size=(5, 2))
Z = np.random.default_rng(1).normal(size=(5, 3))


def random_law(atom_target=()):
    spec = MixtureSpec(n_features=2, n_targets=3, n_pieces=3, atom_target=list(atom_target), width=8)
    with seeded(0):
        network = MixtureNetwork(spec, 0.5 * torch.randn(3, sum(spec.sizes)))
        network.head.weight.data.normal_(std=0.5)
    weights = {name: weight.numpy() for name, weight in network.state_dict().items()}
    return network, PlainNetwork.of(spec, weights).mixture(X)


def log_density(law, z, on_atom=None):
    points = Points(z.T[..., None], np.zeros((0, len(z), 1), bool) if on_atom is None else on_atom.T[..., None])
    return logsumexp(law.log_piece_densities(law.squared_distances(points), points.on_atom, law.n_targets), axis=0)[
        :, 0
    ]


def scipys(law, row, targets):
    factors = np.moveaxis(law.factor[targets, ..., row], -1, 0)
    pieces = [multivariate_t(law.center[targets, k, row], one @ one.T, law.freedom) for k, one in enumerate(factors)]
    return np.log(law.weight[:, row] @ [piece.pdf(Z[row, targets]) for piece in pieces])


def test_joint_marginal_and_conditional_densities_match_scipy():
    law = random_law()[1]
    joint, marginal = ([scipys(law, row, targets) for row in range(5)] for targets in ([0, 1, 2], [2]))
    np.testing.assert_allclose(log_density(law, Z), joint)
    np.testing.assert_allclose(log_density(law.of([2]), Z[:, [2]]), marginal)
    given = law.of([2, 0, 1]).given(Points(Z[:, [2]].T[..., None], np.zeros((0, 5, 1), bool)))
    np.testing.assert_allclose(log_density(given, Z[:, :2]), np.subtract(joint, marginal))


@pytest.mark.parametrize("atom_target", [(), (0, 0, 2)])
def test_numpy_and_torch_give_one_likelihood(atom_target):
    network, law = random_law(atom_target)
    on_atom = np.array([[1, 0, 0], [0, 1, 1], [0, 0, 1], [0, 0, 0], [1, 0, 1]], bool)[:, : len(atom_target)]
    losses = network.eval().losses(*(torch.tensor(array, dtype=torch.float32) for array in (X, Z, on_atom)))
    np.testing.assert_allclose(-losses.detach()[0], log_density(law, Z, on_atom), atol=1e-3)


def test_draws_have_the_laws_means_and_masses():
    law = random_law((0, 0, 2))[1]
    drawn = law.draw(even_dice(2**14, 3, law.freedom))
    np.testing.assert_allclose(drawn.z.mean(-1), law.mean, atol=0.05)
    np.testing.assert_allclose(drawn.on_atom.mean(-1), (law.atom_mass * law.weight).sum(1), atol=0.005)


@pytest.mark.parametrize("atom_target", [(), (0, 0, 2)])
def test_the_compiled_sum_agrees_with_numpy(atom_target):
    law = random_law(atom_target)[1]
    drawn = law.draw(even_dice(256, 3, law.freedom))
    drawn.z = drawn.z * np.geomspace(0.1, 1e4, 256)
    exact = logsumexp(law.log_piece_densities(law.squared_distances(drawn), drawn.on_atom, 3), axis=0)
    np.testing.assert_allclose(law.log_density(drawn), exact, rtol=1e-5, atol=1e-5)
