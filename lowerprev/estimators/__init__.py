"""The estimate θ̂(t) of every member's statistic, from one sample.

`reweighted` weights one sample for each member, and `simulated` draws anew under each. Both are
objectives for the search. `pairing` turns their optima into an envelope and a holdout.
"""
