"""One kind of cone a file, with all of its mathematics, as functions of plain arrays."""
