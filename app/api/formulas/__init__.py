"""Black's formula and the list of models, which need no snapshot."""
