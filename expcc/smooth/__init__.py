"""A model as a few variables and convex functions of them, which numpy evaluates with no cone."""
