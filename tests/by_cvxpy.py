"""A solve through CVXPY that gives expcc's own result, whatever its status."""

from expcc.cvxpy import Expcc


def result_of(problem, **options):
    data, chain, _ = problem.get_problem_data(Expcc(**options))
    return chain.solve_via_data(problem, data).result
