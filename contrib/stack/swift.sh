#!/bin/bash
# A one-node OpenStack Swift with s3api on 127.0.0.1, run by any user out of one directory.
#   swift.sh start DIR PORT    S3 on PORT; PORT+1 to PORT+4 are used internally
#   swift.sh stop DIR          data is kept; remove DIR to forget it
# DIR must be on a file system with user xattrs (ext4, xfs).
# For development only: the servers behind the proxy trust every local user.

# shellcheck source=contrib/stack/daemon.sh
. "$(dirname -- "$0")/daemon.sh"

ACCESS=dev:dev SECRET=devsecretkey0123456789 BUCKET=uploads
SERVERS=(proxy object container account)
LAUNCH=(/usr/bin/python3 "$(realpath -- "$(dirname -- "$0")")/swift_launch.py")

stop() { terminate TERM "${SERVERS[@]}" memcached; }

# curl cannot sign for an access key with a colon, so this uses Swift's own API.
# s3api would make the container for parts at first use, where callers that race
# can leave it cached as missing.
make_bucket() {
    local url=http://127.0.0.1:$PORT token
    local curl=(curl -q -sf -m 20 --noproxy '*' -o /dev/null)

    listening $((PORT + 1)) && listening $((PORT + 2)) && listening $((PORT + 3)) &&
        token=$("${curl[@]}" -w '%header{x-auth-token}' -H "X-Auth-User: $ACCESS" \
            -H "X-Auth-Key: $SECRET" "$url/auth/v1.0") &&
        "${curl[@]}" -X PUT -H "X-Auth-Token: $token" "$url/v1/AUTH_dev/$BUCKET" &&
        "${curl[@]}" -X PUT -H "X-Auth-Token: $token" "$url/v1/AUTH_dev/$BUCKET+segments"
}

configure() {
    local name n=0
    cat >"$DIR/etc/swift.conf" <<END
[swift-hash]
swift_hash_path_suffix = dev
[storage-policy:0]
name = dev
default = yes
END
    for name in "${SERVERS[@]}"; do
        cat >"$DIR/etc/$name.conf" <<END
[DEFAULT]
bind_ip = 127.0.0.1
bind_port = $((PORT + n))
workers = 0
swift_dir = $DIR/etc
devices = $DIR/data
mount_check = false
disable_fallocate = true
# A write waits for its entry in the listing: no updater runs to add it later.
container_update_timeout = 60
node_timeout = 60
conn_timeout = 10
[app:server]
use = egg:swift#$name
END
        n=$((n + 1))
        [ "$name" = proxy ] || printf '[pipeline:main]\npipeline = server\n' >>"$DIR/etc/$name.conf"
    done
    sed -i 's/^\[app:server\]/[app:proxy-server]/' "$DIR/etc/proxy.conf"
    cat >>"$DIR/etc/proxy.conf" <<END
account_autocreate = true
error_suppression_interval = 0
[pipeline:main]
pipeline = catch_errors gatekeeper proxy_logging cache listing_formats s3api tempauth copy slo dlo proxy_logging proxy-server
[filter:cache]
use = egg:swift#memcache
memcache_servers = 127.0.0.1:$((PORT + 4))
[filter:s3api]
use = egg:swift#s3api
location = us-east-1
max_upload_part_num = 10000
[filter:tempauth]
use = egg:swift#tempauth
user_dev_dev = $SECRET .admin
[filter:slo]
use = egg:swift#slo
max_manifest_segments = 10000
rate_limit_segments_per_sec = 0
END
    for name in catch_errors gatekeeper proxy_logging listing_formats copy dlo; do
        printf '[filter:%s]\nuse = egg:swift#%s\n' "$name" "$name" >>"$DIR/etc/proxy.conf"
    done
    "${LAUNCH[@]}" "$DIR/etc" rings "$PORT"
}

start() {
    local name port=$PORT

    for name in "${SERVERS[@]}" memcached; do
        claim "$name" $((port++))
    done

    export EVENTLET_NO_GREENDNS=yes
    mkdir -p "$DIR"/{etc,data/d}
    configure

    spawn memcached memcached -l 127.0.0.1 -p $((PORT + 4)) -U 0 -t 1 -m 16 -u "$(id -un)"
    for name in "${SERVERS[@]}"; do
        spawn "$name" "${LAUNCH[@]}" "$DIR/etc" "$name"
    done

    await make_bucket "${SERVERS[@]}" memcached
    print_store
}

main "$@"
