"""Sizing a system: from a payload and a load to a scheme, and what to expect of it."""

from massiveura.planning.chips import ChipSettings, chip_settings
from massiveura.planning.link import Deployment, LinkBudget, link_budget
from massiveura.planning.outer_code import entropy_bound, expected_paths
from massiveura.planning.proposal import Plan, plan
from massiveura.planning.request import Infeasible

__all__ = [
    "ChipSettings",
    "Deployment",
    "Infeasible",
    "LinkBudget",
    "Plan",
    "chip_settings",
    "entropy_bound",
    "expected_paths",
    "link_budget",
    "plan",
]
