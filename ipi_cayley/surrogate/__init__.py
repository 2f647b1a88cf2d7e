"""The surrogate: the cheap potential that a run with sampled beads learns from its own force calls. Private.

It need not be a good potential, since the sampled beads supply whatever it misses. The better it is, the fewer force
calls that takes. Everything in this folder is in atomic units.
"""
