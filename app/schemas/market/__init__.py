"""The schemas of snapshots and ticks."""
