"""What a method returns, and what is made of it.

`records` are plain numbers that a store can hold. `limits` reduces them to an interval, and
`diagnostics` to warnings. Both are pure functions, which the analysis of a store uses too.
`estimate` is the one result that a user sees.
"""
