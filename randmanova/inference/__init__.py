"""Internal: from moments and a design to tests, components and follow-ups."""
