#!/bin/sh
# Stops the daemon on removal ("remove" from dpkg, 0 from rpm), not on an upgrade.
# /var/lib/shar and its owner stay: a lost identity cannot be made again.
set -e
case "$1" in
remove | 0)
	if [ -z "${DPKG_ROOT:-}" ] && [ -d /run/systemd/system ]; then
		systemctl disable --now shard.service || true
	fi
	;;
esac
