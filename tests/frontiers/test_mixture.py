"""The mixture and its frontier, against SciPy, torch's own loss, and counting."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from superlevel.frontiers.distribution import Points, even_base_samples
from superlevel.frontiers.mixture.network import MixtureNetwork
from superlevel.frontiers.mixture.plain_network import PlainNetwork
from superlevel.frontiers.mixture.spec import MixtureSpec
from superlevel.frontiers.mixture.tilt import Tilt
from superlevel.frontiers.space import Space
from superlevel.preprocessing.targets import TargetTransform
from superlevel.support.randomness import seeded

X = np.random.default_rng(0).normal(size=(5, 2))
Z = np.random.default_rng(1).normal(size=(5, 3))


def random_distribution(mass_target=()):
    spec = MixtureSpec(n_features=2, n_targets=3, n_components=3, mass_target=list(mass_target), width=8)
    with seeded(0):
        network = MixtureNetwork(spec, 0.5 * torch.randn(3, sum(spec.sizes)))
        network.head.weight.data.normal_(std=0.5)
    weights = {name: weight.numpy() for name, weight in network.state_dict().items()}
    return network, PlainNetwork.of(spec, weights).mixture(X)


def log_density(distribution, z, on_mass=None):
    points = Points(z.T[..., None], np.zeros((0, len(z), 1), bool) if on_mass is None else on_mass.T[..., None])
    return logsumexp(
        distribution.log_component_densities(
            distribution.squared_distances(points), points.on_mass, distribution.n_targets
        ),
        axis=0,
    )[:, 0]


def scipys(distribution, row, targets):
    factors = np.moveaxis(distribution.factor[targets, ..., row], -1, 0)
    components = [
        multivariate_t(distribution.center[targets, k, row], one @ one.T, distribution.dof)
        for k, one in enumerate(factors)
    ]
    return np.log(distribution.weight[:, row] @ [component.pdf(Z[row, targets]) for component in components])


def test_joint_marginal_and_conditional_densities_match_scipy():
    distribution = random_distribution()[1]
    joint, marginal = ([scipys(distribution, row, targets) for row in range(5)] for targets in ([0, 1, 2], [2]))
    np.testing.assert_allclose(log_density(distribution, Z), joint)
    np.testing.assert_allclose(log_density(distribution.of([2]), Z[:, [2]]), marginal)
    given = distribution.of([2, 0, 1]).given(Points(Z[:, [2]].T[..., None], np.zeros((0, 5, 1), bool)))
    np.testing.assert_allclose(log_density(given, Z[:, :2]), np.subtract(joint, marginal))


@pytest.mark.parametrize("mass_target", [(), (0, 0, 2)])
def test_numpy_and_torch_give_one_likelihood(mass_target):
    network, distribution = random_distribution(mass_target)
    on_mass = np.array([[1, 0, 0], [0, 1, 1], [0, 0, 1], [0, 0, 0], [1, 0, 1]], bool)[:, : len(mass_target)]
    x, z, taken = (torch.tensor(array, dtype=torch.float32) for array in (X, Z, on_mass))
    losses = network.losses(network.eval().components(x), z, taken)
    np.testing.assert_allclose(-losses.detach()[0], log_density(distribution, Z, on_mass), atol=1e-3)


def test_draws_have_the_distributions_means_and_masses():
    distribution = random_distribution((0, 0, 2))[1]
    drawn = distribution.draw(even_base_samples(2**14, 3, distribution.dof))
    np.testing.assert_allclose(drawn.z.mean(-1), distribution.mean, atol=0.05)
    np.testing.assert_allclose(
        drawn.on_mass.mean(-1), (distribution.mass_probability * distribution.weight).sum(1), atol=0.005
    )


@pytest.mark.parametrize("mass_target", [(), (0, 0, 2)])
def test_the_compiled_sum_agrees_with_numpy(mass_target):
    distribution = random_distribution(mass_target)[1]
    drawn = distribution.draw(even_base_samples(256, 3, distribution.dof))
    drawn.z = drawn.z * np.geomspace(0.1, 1e4, 256)
    exact = logsumexp(
        distribution.log_component_densities(distribution.squared_distances(drawn), drawn.on_mass, 3), axis=0
    )
    np.testing.assert_allclose(distribution.log_density(drawn), exact, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("scale", [0.3, 1, 3, 6.5, 20])
def test_a_component_of_a_log_normal_target_is_never_tilted_upwards(scale):
    """In own units, the peak of exp(normal) lies below its median, however wide it is."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 1))
    y = np.exp(x + 0.3 * rng.normal(size=(2000, 1)))
    space = Space.of(TargetTransform.fit(y, ["y"], "auto", 0).compressed(y, x, 0))
    one = np.ones((1, 1, 1), np.float32)
    distribution = replace(random_distribution()[1].of([0]), weight=one[0], center=3 * one, factor=scale * one[None])
    shift = Tilt.of(distribution, space).shift.item()
    assert -3 * scale <= shift <= 0 and (shift < 0 or scale > 1)
