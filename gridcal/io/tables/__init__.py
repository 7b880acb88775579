"""Station tables: CSV and Parquet, long or wide."""
