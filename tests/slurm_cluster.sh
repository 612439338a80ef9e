#!/bin/sh
# A SLURM of two hosts, east and west, in this folder, for as long as standard input is open. Each host has a network,
# a name and processes of its own, and a line with its name on standard input cuts its cable and then its power.
# Run it inside `unshare -n -m`: it trusts anyone, and its network leads nowhere.
set -e
ip link set lo up
ip link add switch type bridge
ip addr add 192.0.2.1/24 dev switch
ip link set switch up
head=$(hostname -s)
printf '127.0.0.1 localhost\n192.0.2.1 %s\n192.0.2.2 east\n192.0.2.3 west\n' "$head" >hosts
mount --bind hosts /etc/hosts
mkdir state
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=$head(192.0.2.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ReturnToService=2
SlurmdTimeout=6
MessageTimeout=3
TCPTimeout=1
KillWait=1
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/%n
TmpFS=$PWD/%n
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/%n.pid
NodeName=east,west CPUs=2
PartitionName=test Nodes=east,west Default=YES
END
slurmctld -D -c >slurmctld.log 2>&1 &
started=$!
trap 'kill -KILL $started 2>/dev/null || true; wait' EXIT

boot() {
  mkdir "$1"
  unshare --net --uts --ipc --pid --mount-proc --kill-child sh -ec '
    hostname "$1"
    mount -t tmpfs none /dev/shm
    : >"$1/booting"
    until ip link set eth0 up 2>/dev/null; do sleep 0.02; done
    ip link set lo up
    ip addr add "$2/24" dev eth0
    slurmd -D &
    wait' sh "$1" "$2" >"$1.log" 2>&1 </dev/null &
  echo $! >"$1/power"
  started="$started $!"
  until [ -e "$1/booting" ]; do sleep 0.02; done
  ip link add "$1" type veth peer name eth0 netns $!
  ip link set "$1" master switch up
}
boot east 192.0.2.2
boot west 192.0.2.3
echo started
while read -r host; do
  ip link set "$host" down
  kill -KILL "$(cat "$host/power")"
done
