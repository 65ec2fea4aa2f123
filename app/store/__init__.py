"""Every Redis key and stored format."""
