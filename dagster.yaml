# For a plain `dagster dev` or `dg dev` in this folder. `feeder-pipeline ui` writes its own
# settings into the study's output folder: see feeder_pipeline/defs/instance.py.
telemetry:
  enabled: false
concurrency:
  runs:
    max_concurrent_runs: 1
python_logs:
  managed_python_loggers: [feeder_pipeline]
  python_log_level: INFO
