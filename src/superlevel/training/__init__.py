"""Algorithm 1 of the paper, once, for any frontier: the step, the loop, model selection and checkpoints."""
