import torch

from superlevel.training.adam import AdamW


def test_the_steps_are_torchs_also_after_resuming():
    generator = torch.Generator().manual_seed(0)
    vectors = [torch.randn(size, dtype=torch.float64, generator=generator) for size in (5, 3)]
    copies = [vector.clone() for vector in vectors]
    ours, theirs = AdamW(vectors, 0.1), torch.optim.AdamW([{"params": [one]} for one in copies], weight_decay=0.1)
    for step in range(1, 30):
        rates = [0.1 / step, 0.02]
        for copy, group, rate, size in zip(copies, theirs.param_groups, rates, (1, 1e-8), strict=True):
            copy.grad, group["lr"] = size * torch.randn(len(copy), dtype=torch.float64, generator=generator), rate
        theirs.step()
        ours.step([copy.grad for copy in copies], rates)
        if step == 10:
            state, ours = ours.state_dict(), AdamW(vectors, 0.1)
            ours.load_state_dict(state)
    torch.testing.assert_close(vectors, copies, rtol=1e-10, atol=1e-12)
