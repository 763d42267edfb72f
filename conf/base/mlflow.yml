server:
  mlflow_tracking_uri: sqlite:///mlflow.db  # in the project's root, where a bare `mlflow ui` looks
tracking:
  experiment:
    name: superlevel
  run:
    nested: false  # else a second run in one process, as in a notebook, fails
  params:
    long_params_strategy: tag
