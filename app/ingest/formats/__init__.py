"""Decodes files into sheets of text, within one size budget for the whole request."""
