"""The schemas of instruments, and their translation to trades."""
