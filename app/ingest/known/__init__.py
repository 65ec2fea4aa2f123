"""Reference data on venues and vendors. Supporting a new layout usually takes one line here, and a test."""
