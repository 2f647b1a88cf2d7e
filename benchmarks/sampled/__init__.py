"""Sampled beads, against all beads."""
