"""TabICL, called from several threads."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import torch

from superlevel.frontiers.scores import Scores
from superlevel.refinement.in_context import TabICLRefiner


def test_calls_from_two_threads_give_the_answers_of_calls_in_turn(tmp_path):
    from tabicl._model.tabicl import TabICL

    config = {"max_classes": 0, "num_quantiles": 19, "embed_dim": 16, "zero_init": False}
    config |= {"col_num_blocks": 1, "row_num_blocks": 1, "icl_num_blocks": 1, "col_nhead": 2, "row_nhead": 2}
    torch.save({"config": config, "state_dict": TabICL(**config).state_dict()}, tmp_path / "untrained.ckpt")
    features = np.random.default_rng(0).normal(size=(140, 4)).astype(np.float32)
    context = Scores(features[:100], np.exp(features[:100, 0]))
    refiner = TabICLRefiner.fit(context, context, 0.9, 0, "cpu", tmp_path / "untrained.ckpt")
    queries = np.split(features[100:], 2)
    in_turn = [refiner.log_quantile(query) for query in queries]

    # A call waits inside the network for the other to get there, which a call that has it to itself waits for in vain.
    both_inside, meetings = threading.Barrier(2, timeout=0.5), []

    def wait_for_the_other(*_):
        with suppress(threading.BrokenBarrierError):
            meetings.append(both_inside.wait())

    for module in refiner._regressor.model_.modules():
        module.register_forward_pre_hook(wait_for_the_other)
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(refiner.log_quantile, queries)), in_turn)
    assert both_inside.broken and not meetings
