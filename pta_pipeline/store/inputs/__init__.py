"""What has been ingested: a Parquet file for each kind and day, and the catalog that names them."""
