"""One time step: the normal modes, the kicks, the thermostat, the barostat and the momenta at mid-step. Private.

As in i-PI, a ring polymer of n beads is held at n times the physical temperature. So its energies are n times as large
as those that are printed. All values are in atomic units.
"""
