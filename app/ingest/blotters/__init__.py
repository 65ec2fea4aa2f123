"""Reads blotters, which are files of positions."""
