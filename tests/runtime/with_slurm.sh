#!/usr/bin/env bash
# Usage: unshare -n -p -f --mount-proc --kill-child with_slurm.sh FOLDER COMMAND...
# Runs COMMAND on the login node of a Slurm with two more nodes, n1 and n2, each in a network
# namespace of its own. `ip link set to-n2 down` cuts one off. All of it ends with the namespace.
set -euo pipefail
folder=$1
shift
ip link set lo up
ip link add eth0 type bridge
ip address add 192.0.2.100/24 dev eth0
ip link set eth0 up

mkdir -p "$folder"/{state,spool-n1,spool-n2}
head -c 1024 /dev/urandom >"$folder/munge.key"
chmod 600 "$folder/munge.key"
munged --force --socket="$folder/munge" --key-file="$folder/munge.key" --pid-file="$folder/munge.pid" \
  --log-file="$folder/munge.log" --seed-file="$folder/munge.seed" 2>/dev/null

export SLURM_CONF=$folder/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$(hostname -s)(192.0.2.100)
AuthInfo=socket=$folder/munge
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool-%n
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd-%n.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd-%n.log
NodeName=n1 NodeAddr=192.0.2.1 CPUs=8 RealMemory=32000
NodeName=n2 NodeAddr=192.0.2.2 CPUs=8 RealMemory=32000
PartitionName=main Nodes=ALL Default=YES State=UP LLN=YES
CONF
# Names resolve as on a real cluster, and never through a name server.
printf '127.0.0.1 localhost\n192.0.2.1 n1\n192.0.2.2 n2\n192.0.2.100 %s\n' "$(hostname)" >"$folder/hosts"
mount --bind "$folder/hosts" /etc/hosts
slurmctld
for n in 1 2; do
  touch "$folder/net$n"
  unshare --net="$folder/net$n" true
  inside=(nsenter --net="$folder/net$n")
  "${inside[@]}" ip link add eth0 type veth peer name "to-n$n" netns $$
  ip link set "to-n$n" master eth0 up
  "${inside[@]}" ip address add "192.0.2.$n/24" dev eth0
  "${inside[@]}" ip link set eth0 up
  "${inside[@]}" ip link set lo up
  "${inside[@]}" unshare --uts sh -c "hostname n$n && exec slurmd -N n$n"
done
for _ in $(seq 100); do
  [ "$(sinfo -h -t idle -o %D 2>/dev/null)" = 2 ] && break
  sleep 0.3
done
"$@"
