# Copied into a workspace on first use; edit the copy.
telemetry:
  enabled: false
nux:
  enabled: false
