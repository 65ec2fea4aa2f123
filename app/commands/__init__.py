"""The commands of `skewd`."""
