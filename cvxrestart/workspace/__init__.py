"""Choose a method for a recognised structure, and lay out the workspace of the core."""
