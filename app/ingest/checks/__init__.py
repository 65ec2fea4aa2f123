"""Consistency checks on a reading. Each corrects it where the cause is clear, and rejects it otherwise."""
