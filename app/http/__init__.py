"""What every route shares: parsing, errors, access control, logs and metrics."""
