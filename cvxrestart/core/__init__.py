"""The C99 iteration loops, their one binding, and the layout of their structs."""
