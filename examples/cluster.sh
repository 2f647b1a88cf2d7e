#!/usr/bin/env bash
#SBATCH --ntasks=32
#SBATCH --time=12:00:00
#
# socket.xml on several machines: i-PI on the first, and one client per task. More clients than beads idle.
# Submit it from this folder, with the Python environment active. Submit it again to go on from RESTART.
set -euo pipefail
export OMP_NUM_THREADS=1
host=${IPI_HOST:-$(hostname)}
port=${IPI_PORT:-31415}

input=socket.xml
[[ -f RESTART ]] && input=RESTART
# A TCP socket on this job's first machine, and a clean stop ten minutes before the time limit.
sed -E -e "/<(address|port|total_time)>/d" -e "/<ffsocket/s/ mode=.unix.//" \
    -e "s|<ffsocket[^>]*>|&<address>$host</address><port>$port</port>|" \
    -e "s|<total_steps>|<total_time>42600</total_time>&|" "$input" > water.cluster.xml

i-pi water.cluster.xml &
server=$!
# Slurm cancels or preempts a job with SIGTERM, and kills all that is left once this script has ended. So wait until
# i-PI has written RESTART. It is asked through the file EXIT, since a second signal would end it at once.
stop_server() {
    touch EXIT
    wait "$server" || true
    rm -f EXIT
    exit 143
}
trap stop_server TERM
${IPI_LAUNCH:-srun} i-pi-cayley client qtip4pf --structure water_32.xyz --host "$host" --port "$port" --wait 300 &
wait "$server"
wait
