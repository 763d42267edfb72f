import math

import pytest
import torch

from superlevel.frontiers.flows.anchored import Anchored
from superlevel.frontiers.flows.flow import Flow
from superlevel.frontiers.flows.paper import PaperFrontier
from superlevel.frontiers.flows.spec import FrontierSpec
from superlevel.frontiers.flows.trunk import TrunkFrontier
from superlevel.frontiers.flows.volume import even_ball, true_log_volume


def shaken(module, size=0.1):
    torch.manual_seed(0)
    for parameter in module.parameters():
        parameter.data += size * torch.randn_like(parameter)
    return module.double().eval().requires_grad_(False)


def frontier_of(network, d, **spec):
    torch.manual_seed(0)
    kind = PaperFrontier if network == "paper" else TrunkFrontier
    return shaken(kind(2, d, FrontierSpec(network, width=8, flow_width=8, **spec)))


def counted_volume(frontier, shape, threshold):
    d, k = frontier.n_targets, frontier.n_pieces
    filling = frontier.piece_points(shape, threshold, even_ball(1024, d).expand(k, 1, -1, -1)).reshape(-1, d)
    low, high = filling.amin(0) - 0.5, filling.amax(0) + 0.5
    cube = torch.quasirandom.SobolEngine(d).draw(2**17, dtype=torch.float64)
    inside = frontier.score(shape, (low + cube * (high - low))[None]) <= threshold
    return (inside.double().mean() * (high - low).prod()).item()


@pytest.mark.parametrize("as_in_paper", [True, False])
@pytest.mark.parametrize("d", [2, 3, 8])
def test_flow_inverts_and_keeps_volume(d, as_in_paper):
    flow = shaken(Flow(1, d, 3, 8, 2, as_in_paper, 0.1), 0.5)
    points, context = torch.randn(1, 4, 5, d).double(), torch.randn(1, 4, flow.context_size).double()
    moved = flow(points, context)
    assert (moved - points).abs().max() > 0.1
    torch.testing.assert_close(flow(moved, context, inverse=True), points)
    jacobian = torch.autograd.functional.jacobian(lambda y: flow(y.view(1, 1, 1, d), context[:, :1]), points[0, 0, 0])
    assert jacobian.view(d, d).det().item() == pytest.approx(1)


@pytest.mark.parametrize("network", ["paper", "trunk"])
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(
    "spec",
    [
        {"form": "sphere"},
        {"form": "full"},
        {"form": "low_rank", "flow_layers": 3},
        {"flow_layers": 3, "unit_determinant": True},
        {"flow_layers": 2, "n_pieces": 3},
    ],
    ids=str,
)
def test_volume_equals_counted_volume(network, d, spec):
    frontier = frontier_of(network, d, **spec)
    shape, threshold = frontier.describe(torch.randn(1, 2).double()), torch.tensor([4.0]).double()
    volume = true_log_volume(frontier, shape, threshold, 4096).exp().item()
    assert volume == pytest.approx(counted_volume(frontier, shape, threshold), rel=0.015)


def test_an_anchor_keeps_the_volume_exact():
    whitening = torch.tensor([[2.0, 0.0], [0.7, 0.4]])
    frontier = Anchored(frontier_of("trunk", 2, flow_layers=2), whitening).double()
    shape, threshold = frontier.describe(torch.randn(1, 6).double()), torch.tensor([3.0]).double()
    volume = frontier.log_volume(shape, threshold).exp().item()
    assert volume == pytest.approx(counted_volume(frontier, shape, threshold), rel=0.015)


def test_a_union_trains_on_the_sum_but_counts_overlap_once():
    frontier = TrunkFrontier(2, 2, FrontierSpec("trunk", n_pieces=2)).double().eval()
    frontier.start.data.zero_()
    frontier.start.data[1, 0, 0] = 1  # two unit discs, one apart
    shape, threshold = frontier.describe(torch.zeros(1, 2).double()), torch.ones(1).double()
    lens = 2 * math.pi / 3 - math.sqrt(3) / 2
    assert frontier.log_volume(shape, threshold).exp().item() == pytest.approx(2 * math.pi)
    assert true_log_volume(frontier, shape, threshold, 4096).exp().item() == pytest.approx(2 * math.pi - lens, rel=2e-3)


def test_the_minimum_is_soft_in_training_and_hardens():
    frontier = frontier_of("paper", 2, n_pieces=3)
    shape, points = frontier.describe(torch.randn(1, 2).double()), torch.randn(1, 200, 2).double()
    hard = frontier.score(shape, points)
    torch.testing.assert_close(hard, frontier.piece_scores(shape, points).amin(0))
    excess = []
    for step in (0, 100_000):
        frontier.train().anneal(step)
        excess.append((frontier.score(shape, points) - hard).mean())
    assert excess[0] > 10 * excess[1] >= 0


def test_a_unions_weights_are_frozen_at_first():
    frontier, x = frontier_of("paper", 2, n_pieces=4, frozen_weight_steps=10).train(), torch.randn(3, 2).double()
    spreads = []
    for step in (9, 10):
        frontier.anneal(step)
        spreads.append(frontier.describe(x)["log_weight"].std().item())
    assert spreads[0] < 1e-12 < spreads[1]


@pytest.mark.parametrize("form", ["sphere", "full", "low_rank"])
def test_unit_determinant(form):
    shape = frontier_of("paper", 5, form=form, unit_determinant=True).describe(torch.randn(4, 2).double())
    torch.testing.assert_close(shape["factor"].det(), torch.ones(1, 4).double())
