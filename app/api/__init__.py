"""One folder for each capability: its routes, requests and responses, and its job if it has one."""
