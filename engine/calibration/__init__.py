"""Objectives and searches, for any model."""
