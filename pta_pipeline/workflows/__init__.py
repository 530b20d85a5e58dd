"""What users ask for: ingest, dispatch, explain, report, reproduce, forget and status."""
