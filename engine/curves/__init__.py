"""Discounting and forwards."""
