"""Finds a model's levels, scales and knots through sums alone, so that owners need agree on none of them.

Every decision follows from integer totals, so all owners reach the same one, however the rows are split.
"""
