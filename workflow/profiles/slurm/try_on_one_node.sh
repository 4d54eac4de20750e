#!/usr/bin/env bash
# Start a private Slurm on loopback, with two nodes of one core on this machine. Run a serial solve, and an MPI solve
# that must span both nodes, through the profile, and stop it again.
# Needs root and Debian's slurm-wlm and munge. Nothing outside a temporary folder is changed.
set -euo pipefail
ROOT=$(cd "$(dirname "$0")/../../.." && pwd)
command -v slurmctld munged >/dev/null || { echo "Run: apt-get install slurm-wlm munge" >&2; exit 2; }
# The executor's jobs drop SLURM_CONF, so the configuration goes to /etc/slurm, in a mount namespace of our own.
[[ ${1:-} == --unshared ]] || exec unshare --mount "$0" --unshared
STATE=$(mktemp -d)
mount -t tmpfs none /etc/slurm
chmod 755 "$STATE"
mkdir -p "$STATE"/{controller,one/tmp,two/tmp,work}
stop() {
    cat "$STATE"/*.pid 2>/dev/null | xargs -r kill 2>/dev/null || true
    echo "Logs and results are in $STATE" >&2
}
trap stop EXIT

cat >/etc/slurm/slurm.conf <<CONF
ClusterName=local
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$STATE/munge.socket
StateSaveLocation=$STATE/controller
SlurmdSpoolDir=$STATE/%n
TmpFS=$STATE/%n/tmp
SlurmctldPidFile=$STATE/slurmctld.pid
SlurmdPidFile=$STATE/slurmd-%n.pid
SlurmctldLogFile=$STATE/slurmctld.log
SlurmdLogFile=$STATE/slurmd-%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
JobCompType=jobcomp/filetxt
JobCompLoc=$STATE/jobs.txt
MinJobAge=3600
NodeName=one NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 Port=16818 CPUs=1 RealMemory=6000
NodeName=two NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 Port=16819 CPUs=1 RealMemory=6000
PartitionName=main Nodes=one,two Default=YES State=UP
CONF
mungekey --create --keyfile="$STATE/munge.key"
munged --force --key-file="$STATE/munge.key" --socket="$STATE/munge.socket" --pid-file="$STATE/munged.pid" \
    --log-file="$STATE/munged.log" --seed-file="$STATE/munge.seed"
slurmctld
slurmd -N one
slurmd -N two
for _ in $(seq 30); do
    [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]] && break
    sleep 1
done
sinfo

# Open MPI leaves out the loopback interface unless it is named.
export OMPI_MCA_btl_tcp_if_include=lo

# With ranks=2, the disk of 320 cells is a serial job and that of 20,480 cells an MPI job.
[[ -x $ROOT/run ]] && RUN=$ROOT/run || RUN="env"
"$RUN" plapeig init "$STATE/work"
cd "$STATE/work"
"$RUN" snakemake results/reduced/solves/disk-{3,6}.npz --profile workflow/profiles/slurm --retries 0 \
    --slurm-status-command squeue --slurm-init-seconds-before-status-checks 5 --config size=reduced ranks=2
squeue --states=all --format="%.6i %.10T %.5C %.10N %k"
"$RUN" python - <<'PYTHON'
import plapeig

for level, ranks in ((3, 1), (6, 2)):
    results = plapeig.load(f"results/reduced/solves/disk-{level}.npz")
    print(f"level {level}: {results.provenance['ranks']} ranks, λ_100 = {results[100].eigenvalue:.8g}")
    assert results.converged and results.provenance["ranks"] == ranks
PYTHON
