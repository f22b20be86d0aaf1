"""Internal: nesting, degrees of freedom, expected mean squares and error terms."""
