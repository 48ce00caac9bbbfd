"""AMPL's .nl format, after D. M. Gay, "Writing .nl Files" (2005).

`reader` takes a file's `header` and `records` to the `Problem` that `expcc.algebra` turns into cones, and
`sol` writes the answer for the modelling system.
"""
