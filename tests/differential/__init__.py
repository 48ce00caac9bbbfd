"""Random small convex models, solved and compiled by expcc, against enumeration."""
