"""One time step: the normal modes, their kernels, the barostat and the mid-step momenta. Private."""
