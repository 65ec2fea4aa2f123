"""Blotters: files of positions."""
