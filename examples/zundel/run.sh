#!/usr/bin/env bash
# The client takes the charge and the multiplicity from the structure file. Arguments go to both commands.
set -euo pipefail
export OMP_NUM_THREADS=1
i-pi input.xml "$@" &
i-pi-cayley client tblite --structure h5o2.xyz --unix zundel --param verbosity=0 "$@"
wait $!
