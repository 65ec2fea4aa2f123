"""Each way of quoting options, resolved to one table of times, strikes and vols."""
