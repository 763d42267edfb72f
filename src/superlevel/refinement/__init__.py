"""The conditional quantile q(x) of a fixed frontier: TabICL, LightGBM or the network's own."""
