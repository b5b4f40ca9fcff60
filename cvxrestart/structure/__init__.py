"""Pure functions on arrays that find what kind of problem the canonical data hold."""
