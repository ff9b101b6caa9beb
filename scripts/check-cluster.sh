#!/usr/bin/env bash
# Run jobs under Debian's Slurm, with two nodes on this machine and MPI over TCP on the loopback.
# It needs root. Its daemons, keys and files are its own, and are gone when it ends.
#
#   scripts/check-cluster.sh VENV
set -euo pipefail

VENV=$(realpath "${1:?usage: check-cluster.sh VENV}")
repository=$(cd "$(dirname "$0")/.." && pwd)
"$repository/scripts/apt-install.sh" slurmctld slurmd slurm-client munge libpmix-dev
work=$(mktemp -d)
chmod 755 "$work" # munge refuses a socket that others cannot reach
export VENV SLURM_CONF=$work/slurm.conf OMP_NUM_THREADS=1
export OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,tcp OMPI_MCA_mpi_yield_when_idle=1
export OMPI_MCA_btl_tcp_if_include=lo OMPI_MCA_oob_tcp_if_include=lo
mca=$VENV/bin/petsc-mca

say() { printf '\n== %s\n' "$*"; }

# Wait up to two minutes for a command to succeed.
await() {
    for _ in $(seq 240); do
        "$@" && return
        sleep 0.5
    done
    echo "gave up waiting for: $*" >&2
    return 1
}
no_jobs() { [ -z "$(squeue --noheader)" ]; }
both_idle() { [ "$(sinfo --noheader --Node --states=idle 2>/dev/null | wc -l)" = 2 ]; }
has_ended() { [ ! -e "/proc/$1" ] || grep -qs '^State:.Z' "/proc/$1/status"; }

clean_up() {
    local status=$? file pid
    [ $status = 0 ] || tail -n 20 "$work"/*.log "$work"/*.out 2>/dev/null || true
    if [ -s "$work/slurmctld.pid" ] && timeout 10 scancel --partition=all; then
        await no_jobs || true
    fi
    for file in "$work"/{slurmd-*,slurmctld,munged}.pid; do
        if pid=$(cat "$file" 2>/dev/null) && kill "$pid"; then await has_ended "$pid" || true; fi
    done
    rm -rf "$work"
}
trap clean_up EXIT
cd "$work"

say "starting munge and Slurm"
port=${SLURM_TEST_PORT:-26817}
cat >slurm.conf <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool-%n
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd-%n.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd-%n.log
TmpFS=$work/tmp-%n
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0
MailProg=/bin/true
NodeName=one NodeHostname=localhost NodeAddr=127.0.0.1 Port=$((port + 1)) CPUs=2
NodeName=two NodeHostname=localhost NodeAddr=127.0.0.1 Port=$((port + 2)) CPUs=2
PartitionName=all Nodes=one,two Default=YES
CONF
mkdir state {spool,tmp}-{one,two} results
mungekey --create --keyfile="$work/munge.key"
munged --key-file="$work/munge.key" --socket="$work/munge.socket" --pid-file="$work/munged.pid" \
    --log-file="$work/munged.log" --seed-file="$work/munged.seed"
slurmctld
slurmd -N one
slurmd -N two
await both_idle
four=(--nodes=2 --ntasks-per-node=2)

say "docker/job.slurm, which saves its run"
circuit=(--case yakopcic --size 200x150)
sbatch --wait "${four[@]}" --output=job.out "$repository/docker/job.slurm" "${circuit[@]}"
cat job.out
grep -q "on 4 ranks" job.out
"$mca" solve "${circuit[@]}" --save results/alone >/dev/null
"$VENV/bin/python" - results/run-* <<'PY'
import sys, numpy as np
for field in ("output_currents", "device_currents", "word_line_voltages"):
    one, other = (np.load(f"{run}/{field}.npy") for run in (sys.argv[1], "results/alone"))
    assert np.abs(one - other).max() <= 1e-6 * np.abs(other).max(), field
PY

say "plain srun, whose tasks would each repeat the job"
! srun "${four[@]}" "$mca" solve "${circuit[@]}" --output plain.csv >plain.out 2>&1 || exit 1
[ ! -e plain.csv ]
grep -e "--mpi=pmix" plain.out

say "a Monte Carlo job that is cancelled, and resumes on fewer ranks"
study=(montecarlo --case typical --size 96 --lognormal 0.1 --samples 30000 --bins 1)
job=$(sbatch --parsable "${four[@]}" --output=cancelled.out \
    --wrap "srun --mpi=pmix $mca ${study[*]} --checkpoint checkpoint")
has_samples() { [ "$(stat --format=%s checkpoint 2>/dev/null || echo 0)" -gt 200000 ]; }
await has_samples
scancel "$job"
await no_jobs
srun --mpi=pmix --nodes=2 "$mca" "${study[@]}" --checkpoint checkpoint --output resumed.npy \
    --quiet >resumed.out
grep resumed resumed.out
! grep -qE '\((0|30,000) resumed' resumed.out || exit 1
mpiexec -n 2 "$mca" "${study[@]}" --output whole.npy --quiet >/dev/null
cmp resumed.npy whole.npy

say "all passed"
