#!/bin/sh
# Ends the daemon that shar_start.sh started for a node, or with no node all of
# them. Any other shard on the machine is left alone.
set -u

top=${SHAR_MESHNET_DIR:-/run/shar-meshnet}

# A process ID may have been given out again, so its command line must match too.
runs() { grep -qsaF -- "$dir/shard.sock" "/proc/$pid/cmdline"; }

for dir in "$top"/*; do
	[ -f "$dir/pid" ] && [ "$dir" = "$top/${2:-${dir##*/}}" ] || continue
	pid=$(cat "$dir/pid")
	runs && kill "$pid"
	tries=0
	while runs; do
		tries=$((tries + 1))
		[ "$tries" -lt 100 ] || kill -KILL "$pid"
		sleep 0.05
	done
	rm -rf "$dir"
done
rmdir "$top" 2>/dev/null
exit 0
