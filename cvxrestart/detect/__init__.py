"""Pure functions that recognise stages, borders, sets and the terms of a composite problem."""
