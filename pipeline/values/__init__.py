"""Plain values as people type and read them.

These modules read YAML, give each value one spelling, change nested dictionaries, and make text
safe to print. They know nothing of sweeps.
"""
