"""Kedro nodes and wiring, catalog datasets, and MLflow."""
