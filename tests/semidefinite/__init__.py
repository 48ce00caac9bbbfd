"""Models with semidefinite cones from several fields, with optima by enumeration."""
