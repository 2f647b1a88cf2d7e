#!/usr/bin/env bash
# The quantum limit of water with two force calls a step. The pilot takes about half a minute.
set -euo pipefail
i-pi-cayley tune quantum_limit.xml --save calls --write tuned.xml
i-pi tuned.xml
