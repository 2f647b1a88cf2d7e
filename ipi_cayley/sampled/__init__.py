"""Sampled beads: a learned surrogate acts on all beads, and the costly forces on a few that are drawn at random.

i-PI's own `system.forces` stays the user's forces on all beads, which i-PI evaluates only if somebody reads them. The
step never does. So an output, a script or a replica exchange is right unless we go out of our way to make it cheap.
"""
