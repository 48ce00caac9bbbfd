"""Terms that the cones do not take as they stand, rewritten with more variables until they do.

`shaper` tries the rules on each such term, and `extension` collects what they add:

    choices    max, min and abs on their other side, comparisons, `if`, floor, and special ordered sets
    tables     any function of a few integers
    cases      a product with an integer; and last, any term with one, value by value
    curves     a smooth function of one argument, by a proof of its curvature
    nesting    a function that the cones take, of a term that they do not

`constraints` starts from the user's rows, with the help of `monotone`; `shaped_model` puts it together.
"""
