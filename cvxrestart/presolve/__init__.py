"""Make a cone program smaller by steps that can be inverted. See pipeline.py."""
