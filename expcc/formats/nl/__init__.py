"""AMPL's .nl format, after D. M. Gay, "Writing .nl Files" (2005): from a file of algebra to a conic Model.

Reading     header; text or binary -> records -> segments, with ordering, and trees that form a graph
Convexity   definitions and translation -> algebra -> identities, quadratics, centering and inequalities
            -> atoms -> conic
Answers     evaluation and expressions verify a point on the graph; sol writes it for the modelling system
"""
