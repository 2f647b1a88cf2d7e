"""The cheap potential that `tune` fits for ring-polymer contraction: its form, its fit and its file. Private.

Contraction evaluates the costly potential V on a few smoothed beads, and the reference R on all of them:

    mean of R over all beads  +  mean of (V - R) over the few

R need not be a good potential. It only has to supply the force that the smoothing drops, which is stiff and local.
Everything in this folder is in atomic units.
"""
