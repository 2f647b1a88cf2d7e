"""The outputs that are linear in the forces. With sampled beads they read the estimate, and so cost no force call."""

# Those that are asked for a single bead are not among them.
LINEAR_PROPERTIES = frozenset(
    {"potential", "kinetic_cv", "kinetic_tens", "kinetic_ij", "virial_fq"}
    | {f"{name}_component{raw}" for name in ("pot", "vir") for raw in ("", "_raw")}
    | {f"{name}_{kind}" for name in ("pressure", "stress", "kstress", "virial") for kind in ("md", "cv")}
)
LINEAR_TRAJECTORIES = frozenset({"kinetic_cv", "kinetic_od"})
