"""All that a compile and a solve both do first: exact rewrites, units, the relaxation and a first point."""
