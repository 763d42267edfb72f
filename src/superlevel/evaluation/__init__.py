"""Coverage, volume and ERT on test rows."""
