#!/usr/bin/env bash
# Tune input.xml, and run the input that is written. Arguments go to every command.
set -euo pipefail
export OMP_NUM_THREADS=1
client() { i-pi-cayley client tblite --structure h5o2.xyz --unix metadynamics --param verbosity=0 "$@"; }

client "$@" &
i-pi-cayley tune input.xml --save calls --write fast.xml "$@"
wait

client "$@" &
i-pi fast.xml "$@"
wait
