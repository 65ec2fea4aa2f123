"""What every route shares: parsing, errors, access and observation."""
