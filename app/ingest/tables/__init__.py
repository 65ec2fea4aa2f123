"""Finding the tables in a sheet, and reading their headers, numbers and dates."""
