"""Functions of one argument that have no cones, and whose convexity on an interval is proven."""
