"""What is asked, and how the user's model is called.

A `Problem` names a bound of a statistic of a gamble over a family. Every call of a user's function
goes through `gambles`, which checks what comes back. `controls` subtracts what is known exactly.
"""

from lowerprev.problem.statement import Observation, Problem

__all__ = ["Observation", "Problem"]
