"""Expressions to cones, exactly or not at all. A front end, such as the .nl reader, supplies a `Problem`.

`problem_to_model` drives the steps, and each step looks its functions up in the table `atoms`:

    definitions      a variable that an equality defines gives way to its definition
    graph_to_forms   operators become the normal form of `forms`, whose signs come from `intervals`
    forms_to_cones   `identities`, `inequalities` and `quadratics` reshape a sum, and its atoms become `cones`
    domains          what the integers must keep off 0
    verification     a point is judged on the expressions themselves, by `evaluation`
"""
