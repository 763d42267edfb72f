version: 1
disable_existing_loggers: false
formatters:
  plain:
    format: "%(message)s"
handlers:
  console:
    class: logging.StreamHandler
    formatter: plain
    stream: ext://sys.stderr
loggers:
  superlevel:
    level: INFO
  kedro:
    level: WARNING  # INFO also lists every load and save
  kedro.runner:
    level: CRITICAL  # a failure is reported once, at the end
  kedro.pipeline.node:
    level: CRITICAL
root:
  level: WARNING
  handlers: [console]
