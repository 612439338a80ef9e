#!/bin/sh
# A one-node SLURM in this folder, for as long as standard input is open. Run it inside `unshare -n`: it trusts anyone.
set -e
ip link set lo up
ip addr add 127.0.0.2/8 dev lo # without a second address SLURM cannot resolve 127.0.0.1
# Open MPI wants an interface that is not the loopback. This pair leads nowhere.
ip link add test0 type veth peer name test1
ip addr add 192.0.2.1/24 dev test0
ip link set test0 up
ip link set test1 up
host=$(hostname -s)
mkdir state spool
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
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
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
NodeName=$host NodeAddr=127.0.0.1 CPUs=4
PartitionName=test Nodes=$host Default=YES
END
slurmctld -D -c >slurmctld.log 2>&1 &
controller=$!
slurmd -D >slurmd.log 2>&1 &
node=$!
trap 'scancel --user=root || true; kill $controller $node; wait' EXIT
echo started
cat >/dev/null
