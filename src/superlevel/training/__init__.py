"""Algorithm 1 of the paper: objectives, the window, the quantile network, the loop and the presets."""
