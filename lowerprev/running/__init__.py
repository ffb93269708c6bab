"""Single runs of a slow model: where they are made, how they end, and what is kept of them.

A `Run` is what came of one point. A `crew` makes runs in this process, in `helper` processes or on
an executor, and a `solver` is an external program with its `templates`. `trees` and `guard` end the
processes that a run started. A `journal` keeps runs under the `identity` of their model and the
files that it `reads`. `pointwise` puts these together, and `progress` shows how far they are.
"""
