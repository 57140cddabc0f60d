"""Sizing a system: from a payload and a load to a scheme, and what to expect of it."""

from massiveura.planning.outer_code import entropy_bound, expected_paths
from massiveura.planning.proposal import Plan, plan
from massiveura.planning.request import Infeasible

__all__ = ["Infeasible", "Plan", "entropy_bound", "expected_paths", "plan"]
