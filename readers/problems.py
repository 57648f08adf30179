"""Keeps a problem and the options for reading its input consistent with each other."""

from dataclasses import replace

from ..coresets import Embedding
from ..coresets.problem import Problem
from .options import ReadOptions
from .plan import InputPlan


def options_for(problem: Problem, options: ReadOptions) -> ReadOptions:
    """The options, with the roles that the problem gives to columns."""
    options = replace(options, nonzero=not problem.accepts_zero_rows)
    if isinstance(problem, Embedding):
        return replace(options, target=problem.target, categorical=problem.categorical)
    return options


def matched_to(problem: Problem, plan: InputPlan) -> Problem:
    """The problem, with the columns that it names spelt as the input spells them."""
    if not isinstance(problem, Embedding):
        return problem
    target = None if problem.target is None else plan.columns[-1]
    categorical = plan.columns[: len(set(plan.options.categorical))]
    return replace(problem, target=target, categorical=categorical)
