"""Starting, monitoring and stopping the service's processes."""
