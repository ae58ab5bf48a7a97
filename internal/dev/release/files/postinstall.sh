#!/bin/sh
# Never enables or starts the daemon. One that is running is restarted.
set -e
# An installation into another root must leave this system alone.
[ -z "${DPKG_ROOT:-}" ] || exit 0
getent passwd shar >/dev/null ||
	useradd --system --user-group --no-create-home --home-dir /var/lib/shar --shell /usr/sbin/nologin shar
if [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
	systemctl try-restart shard.service || true
fi
