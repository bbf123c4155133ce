#!/bin/bash
# A one-node Ceph RADOS Gateway on 127.0.0.1, run by any user out of one directory.
#   ceph.sh start DIR PORT    S3 on PORT, monitor on PORT+1, OSD in 6800-7300
#   ceph.sh stop DIR          data is kept; remove DIR to forget it
# STORE_GIB (20, sparse) is read at the first start; a full store hangs writes.
# For development only: the cluster behind the gateway trusts every local user.

# shellcheck source=contrib/stack/daemon.sh
. "$(dirname -- "$0")/daemon.sh"

ACCESS=devaccesskey SECRET=devsecretkey0123456789 BUCKET=uploads

stop() { terminate TERM rgw osd mon; }

step() {
    timeout 180 "$@" -c "$CEPH_CONF" >>"$DIR/log/setup.log" 2>&1 ||
        die "$1 failed: see $DIR/log/setup.log"
}

make_bucket() {
    curl -q -sf -o /dev/null -m 20 --noproxy '*' -X PUT \
        --aws-sigv4 aws:amz:us-east-1:s3 -u "$ACCESS:$SECRET" \
        -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' "http://127.0.0.1:$PORT/$BUCKET"
}

# Nothing outside DIR and loopback, one copy of the data, and a quick start.
configure() {
    local bytes=$((${STORE_GIB:-20} << 30))
    cat >"$CEPH_CONF" <<END
[global]
fsid = $FSID
mon_host = [v2:127.0.0.1:$((PORT + 1))]
mon_dns_srv_name = ""
public_addr = 127.0.0.1
cluster_addr = 127.0.0.1
ms_bind_msgr1 = false
auth_cluster_required = none
auth_service_required = none
auth_client_required = none
ms_mon_client_mode = crc
keyring = $DIR/run/keyring
run_dir = $DIR/run
crash_dir = $DIR/log
admin_socket = ""
log_file = $DIR/log/ceph-\$name.log
mon_cluster_log_to_file = false
osd_pool_default_size = 1
osd_pool_default_min_size = 1
osd_pool_default_pg_num = 1
osd_pool_default_pgp_num = 1
osd_pool_default_pg_autoscale_mode = off
osd_crush_chooseleaf_type = 0
ms_crc_data = false
[mon]
public_addr = v2:127.0.0.1:$((PORT + 1))
mon_data = $DIR/mon
mon_data_avail_crit = 1
paxos_propose_interval = 0.01
paxos_min_wait = 0.001
[osd]
osd_data = $DIR/osd
bluestore_block_create = true
bluestore_block_size = $bytes
osd_memory_target = 939524096
osd_fast_shutdown_notify_mon = true
[client]
rgw_frontends = beast endpoint=127.0.0.1:$PORT tcp_nodelay=1
rgw_data = $DIR/run
rgw_enable_apis = s3
rgw_ldap_uri = ""
rgw_thread_pool_size = 32
rgw_run_sync_thread = false
rgw_dynamic_resharding = false
rgw_data_log_num_shards = 1
rgw_num_control_oids = 1
rgw_lc_max_objs = 1
rgw_gc_max_objs = 1
rgw_gc_obj_min_wait = 60
rgw_gc_processor_period = 30
END
}

start() {
    local fresh=''

    unset CEPH_ARGS
    export CEPH_CONF=$DIR/ceph.conf

    if [ -f "$DIR/port" ]; then
        [ "$(<"$DIR/port")" = "$PORT" ] || die "$DIR was made for port $(<"$DIR/port")"
    else
        [ ! -e "$CEPH_CONF" ] || die "$DIR holds a half-made store: remove it"
        fresh=1
    fi

    claim rgw "$PORT"
    claim mon $((PORT + 1))

    if [ "$fresh" ]; then
        FSID=$(</proc/sys/kernel/random/uuid)
        mkdir -p "$DIR"/{mon,osd}
        configure
        step monmaptool --create --fsid "$FSID" \
            --addv a "[v2:127.0.0.1:$((PORT + 1))]" "$DIR/run/monmap"
        step ceph-mon -i a --mkfs --monmap "$DIR/run/monmap"
    fi
    spawn mon ceph-mon -i a -f -c "$CEPH_CONF"

    if [ "$fresh" ]; then
        step ceph-osd -i 0 --mkfs --osd-uuid "$FSID" --no-mon-config
        step ceph osd new "$FSID"
    fi
    spawn osd ceph-osd -i 0 -f -c "$CEPH_CONF"

    if [ "$fresh" ]; then
        step radosgw-admin user create --uid dev --display-name dev \
            --access-key $ACCESS --secret-key $SECRET
    fi
    spawn rgw radosgw -n client.rgw -f -c "$CEPH_CONF"

    await make_bucket mon osd rgw
    echo "$PORT" >"$DIR/port"
    print_store
}

main "$@"
