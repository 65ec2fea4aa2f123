"""Finds the tables in a sheet, and reads their headers, numbers and dates."""
