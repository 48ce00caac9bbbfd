"""Expressions to cones."""
