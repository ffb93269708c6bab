"""Families and methods as plain values, and how they become the library's objects.

A definition is what a store records and what a seed depends on, so it holds no code and no path.
"""
