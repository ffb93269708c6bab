"""From a command line to the axes of a sweep.

`compose` chooses the files and has Hydra put them together, once. `expand` then applies the
overrides, and makes a labelled variant for each swept value.
"""
