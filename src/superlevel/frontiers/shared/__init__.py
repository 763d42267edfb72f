"""The frontier for many targets: an ellipsoid whose correlations all rows share, and whose size is each row's own."""
