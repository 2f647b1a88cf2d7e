"""The cheap potential that a run with sampled beads learns, and that `tune` fits for a contraction. Private.

Contraction evaluates the costly potential V on a few smoothed beads, and the reference R on all of them:

    mean of R over all beads  +  mean of (V - R) over the few

R need not be a good potential. It only has to supply the force that the smoothing drops, which is stiff and local.
Everything in this folder is in atomic units.
"""
