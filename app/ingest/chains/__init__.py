"""Reads option chains and vol matrices."""
