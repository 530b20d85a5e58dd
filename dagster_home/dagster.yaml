# Dagster's settings for one machine. Copied into a workspace on first use; edit the copy.

run_storage:
  module: pta_pipeline.orchestration.history
  class: Runs
  config: {base_dir: {env: DAGSTER_HOME}}
event_log_storage:
  module: pta_pipeline.orchestration.history
  class: Events
  config: {base_dir: {env: DAGSTER_HOME}}
schedule_storage:
  module: pta_pipeline.orchestration.history
  class: Schedules
  config: {base_dir: {env: DAGSTER_HOME}}

# A run's steps share its process and write to its log, so there is no other output to capture.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager

# Backfills get only some of the slots, so that dispatch never waits for one.
concurrency:
  runs:
    max_concurrent_runs: 8
    tag_concurrency_limits:
      - {key: dagster/backfill, limit: 3}
run_queue:
  dequeue_interval_seconds: 1
  # Starting a run takes seconds, so several start at once.
  dequeue_use_threads: true
  dequeue_num_workers: 4

# A run that crashed is tried again. One whose step failed would only fail again.
run_retries:
  enabled: true
  max_retries: 2
  retry_on_asset_or_op_failure: false
run_monitoring:
  enabled: true
  poll_interval_seconds: 30
  start_timeout_seconds: 180

auto_materialize: {enabled: false, use_sensors: false}
freshness: {enabled: false}
telemetry: {enabled: false}
nux: {enabled: false}
