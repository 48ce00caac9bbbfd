"""The table of atoms."""
