#!/bin/sh
# meshnet-lab runs this in each node's namespace, with the host's address and the
# node's name. SHAR_FLAGS adds flags to every daemon.
set -eu

dir=${SHAR_MESHNET_DIR:-/run/shar-meshnet}/${2:?usage: shar_start.sh ADDRESS NODE}
if ! command -v shard >/dev/null; then
	echo "shard is not on root's PATH: install it, as in /usr/local/bin" >&2
	exit 1
fi
mkdir -p "$dir"
ip link set uplink up

# meshnet-lab pings the addresses of a device named tun0.
# shellcheck disable=SC2086 # the flags are several words
setsid shard run --interface uplink --device tun0 --open --name "n$(printf %s "$2" | tr -c 'a-zA-Z0-9' 0)" \
	--state-dir "$dir/state" --socket "$dir/shard.sock" ${SHAR_FLAGS:-} </dev/null >>"$dir/log" 2>&1 &
echo $! >"$dir/pid"
