"""Reads files of past prices and of dividends, sent beside a chain."""
