"""Private: scores, cross-validation and comparison.

A `request` says what to score and `splits` how to group it. `terms` makes sums of a block of cases, and
`tally` adds them up. `scores`, `bootstrap` and `ordered` finish them, and `summary` puts the labels on.
"""
