"""Carries sealed envelopes between parties."""
