"""Internal: from a formula and a table to checked columns and cell moments."""
