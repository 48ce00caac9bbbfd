"""The compile: centers, sizes, lowering, and the guarantee that it states."""
