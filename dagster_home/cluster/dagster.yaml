# Dagster's settings for a workspace with cluster = true. Copied into it on first use; edit the copy.

storage:
  postgres:
    postgres_url: {env: PTA_POSTGRES_URL}

run_launcher:
  module: dagster_celery.launcher
  class: CeleryRunLauncher
  config:
    broker: {env: PTA_REDIS_URL}
    backend: {env: PTA_REDIS_URL}

# A run's steps share its process and write to its log, so there is no other output to capture.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager

# Backfills get only some of the slots, so that dispatch never waits for one.
concurrency:
  runs:
    max_concurrent_runs: 16
    tag_concurrency_limits:
      - {key: dagster/backfill, limit: 8}
run_queue:
  dequeue_interval_seconds: 1

# A run that crashed is tried again. One whose step failed would only fail again.
run_retries:
  enabled: true
  max_retries: 2
  retry_on_asset_or_op_failure: false
run_monitoring:
  enabled: true
  poll_interval_seconds: 30
  start_timeout_seconds: 900

auto_materialize: {enabled: false, use_sensors: false}
freshness: {enabled: false}
telemetry: {enabled: false}
nux: {enabled: false}
