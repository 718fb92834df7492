#!/usr/bin/env bash
# Runs a throwaway Ceph, with its S3 gateway on loopback, until standard input ends.
#
#   scripts/ceph.sh DIR S3_PORT MONITOR_PORT
#
# It needs Debian's ceph-mon, ceph-osd and radosgw. Objects are kept in memory. Once the
# gateway answers, the script prints a line with the process IDs of the three daemons. The
# access key is "librfs", and the secret key "librfs-test-secret".
set -euo pipefail
mkdir -p "$1"
dir=$(realpath "$1") s3_port=$2 monitor=v2:127.0.0.1:$3
export CEPH_CONF=$dir/ceph.conf PATH=$PATH:/usr/sbin
mkdir "$dir/monitor" "$dir/disk" "$dir/gateway"

cat >"$CEPH_CONF" <<END
[global]
fsid = $(</proc/sys/kernel/random/uuid)
mon_host = [$monitor]
public_addr = 127.0.0.1
cluster_addr = 127.0.0.1
ms_bind_msgr1 = false
ms_mon_client_mode = crc
auth_cluster_required = none
auth_service_required = none
auth_client_required = none
osd_pool_default_size = 1
osd_pool_default_pg_num = 2
osd_pool_default_pg_autoscale_mode = off
run_dir = $dir
admin_socket = $dir/\$name.\$pid.asok
log_file = $dir/\$name.log
mon_cluster_log_file = $dir/cluster.log

[mon]
public_addr = $monitor
mon_data = $dir/monitor
mon_data_avail_crit = 1
paxos_propose_interval = 0.05

[osd]
osd_data = $dir/disk
osd_objectstore = memstore
memstore_device_bytes = $((12 << 30))

[client.gateway]
rgw_data = $dir/gateway
rgw_frontends = beast endpoint=127.0.0.1:$s3_port
rgw_thread_pool_size = 32
END

daemons=()
trap 'kill -KILL "${daemons[@]}" 2>/dev/null; wait 2>/dev/null' EXIT
quietly() { timeout 120 "$@" </dev/null >>"$dir/start.log" 2>&1; }
start() {
	"$@" --foreground </dev/null >>"$dir/start.log" 2>&1 &
	daemons+=($!)
}

quietly ceph-mon --id only --mkfs
start ceph-mon --id only
quietly ceph osd create
quietly ceph-osd --id 0 --mkfs
start ceph-osd --id 0
quietly radosgw-admin user create --uid librfs --display-name librfs --access-key librfs --secret librfs-test-secret
start radosgw --name client.gateway
until (exec 3<>"/dev/tcp/127.0.0.1/$s3_port") 2>/dev/null; do
	kill -0 "${daemons[@]}"
	((SECONDS < 180))
	sleep 0.2
done
echo "${daemons[*]}"
cat >/dev/null
