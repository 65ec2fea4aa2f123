"""Option chains and vol matrices."""
