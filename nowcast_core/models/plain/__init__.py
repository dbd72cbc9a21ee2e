"""Plain methods that the other models must beat."""
