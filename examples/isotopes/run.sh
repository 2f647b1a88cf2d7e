#!/usr/bin/env bash
# Run light and heavy water, as a liquid and as a vapour, and print 1000 ln α between the two phases.
set -euo pipefail

# In the vapour only the bonds and angles act, and the molecules lie ten times as far apart.
spread='NR == 2 { $3 *= 10; $4 *= 10; $5 *= 10 }
        NR > 2 { if ($1 == "O") { x = 9 * $2; y = 9 * $3; z = 9 * $4 } $2 += x; $3 += y; $4 += z } 1'
for phase in liquid vapour; do
    for atom in H D; do
        mkdir "$phase-$atom"
        cd "$phase-$atom"
        part=all program=1
        [[ $phase == vapour ]] && part=intra program=$spread
        awk -v CONVFMT=%.9g "$program" ../../water_32.xyz | sed -E "s/^ *H /$atom /" > start.xyz
        sed "s/kinetic_cv(H)/kinetic_cv($atom)/; s/part: all/part: $part/" ../input.xml > input.xml
        i-pi-cayley tune input.xml --save calls --write tuned.xml > tune.log 2>&1
        i-pi tuned.xml > run.log
        cd ..
    done
done
# The status 1 only says that longer runs are advised.
i-pi-cayley summary {liquid,vapour}-{H,D}/tuned.xml || [[ $? == 1 ]]
