"""A store's analysis for people to read: text in the terminal, and one HTML page.

Both show the same `tables`. All figures come from `pipeline.analysis`; none is computed here.
"""
