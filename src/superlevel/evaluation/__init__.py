"""Coverage, volume and ERT."""
