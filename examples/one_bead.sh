#!/usr/bin/env bash
# The quantum limit of water with one force call a step. The pilot takes about a minute.
set -euo pipefail
i-pi-cayley tune quantum_limit.xml --save calls --write one_bead.xml
i-pi one_bead.xml
