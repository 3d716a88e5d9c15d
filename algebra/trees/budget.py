"""Keeps the chance of any false switch in one destination's tree within the error budget.

Every search pays for the chance that it accepts something false, whether or not it finds anything.
Half of the budget is there from the start. The other half comes in with the searches, in ever
smaller parts that add up to it, so that a flood of any length never uses the budget up.
"""

import math

from polytrace.algebra.budgets import ERROR_BUDGET

_SEARCHES_FOR_HALF_THE_INCOME = 4096
_PART_FOR_A_VOTE = 1 / 64
"""A vote may risk this part of what is left. Most risk far less, since marks come whole."""
_PART_FOR_AN_ALLOWANCE = 1 / 4096


class TreeBudget:
    def __init__(self, total: float = ERROR_BUDGET) -> None:
        self.spent = 0.0
        self._total = total
        self._searches = 0

    @property
    def left(self) -> float:
        earned = self._searches / (self._searches + _SEARCHES_FOR_HALF_THE_INCOME)
        return self._total * (1 + earned) / 2 - self.spent

    def votes_needed(self, candidates: int, free_ids: int, marks: int, prime: int) -> int | None:
        """Pays for one search, and says how many of `marks` must fit what it finds.

        The search tries `candidates`, each with any `free_ids` switches in front of it. A false one
        fits each further mark with a chance of 1 in `prime`. None means that there are too few.
        """
        limit = math.log(self.left * _PART_FOR_A_VOTE)
        for votes in range(free_ids + 1, marks + 1):
            choices = math.log(candidates) + log_choices(marks, votes)
            risk = choices - (votes - free_ids) * math.log(prime)
            if risk <= limit:
                self.spend(math.exp(risk))
                return votes
        return None

    def can_risk(self, risk: float) -> bool:
        return risk <= self.left * _PART_FOR_A_VOTE

    def spend(self, risk: float) -> None:
        self.spent += risk
        self._searches += 1

    def allowance(self) -> float:
        """Pays for a search that sets its own threshold, and returns the chance that it may run."""
        self.spend(risk := self.left * _PART_FOR_AN_ALLOWANCE)
        return risk


def log_choices(things: int, chosen: int) -> float:
    """The logarithm of the number of ways to choose some of the things."""
    return math.lgamma(things + 1) - math.lgamma(chosen + 1) - math.lgamma(things - chosen + 1)
