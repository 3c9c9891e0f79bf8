"""Bayesian semiparametric regression on rows that their owners may not share."""
