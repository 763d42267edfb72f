server:
  mlflow_tracking_uri: sqlite:///mlflow.db  # where a bare `mlflow ui` looks
tracking:
  experiment:
    name: superlevel
  params:
    long_params_strategy: tag
