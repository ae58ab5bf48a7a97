#!/bin/sh
# The guest's first process. The second serial port carries the script's output,
# and the third its exit status.
set -e
export PATH=/bin:/work
/bin/busybox --install -s /bin
mkdir -p /proc /sys /debug /tmp /run /var /work
ln -s /run /var/run
mount -t devtmpfs none /dev
mount -t proc none /proc
mount -t sysfs none /sys
mount -t debugfs none /debug # "ip netns exec" would hide it under /sys.
. /settings

for module in /modules/*; do
	case $module in
	*hwsim*) insmod "$module" radios="$radios" ;;
	*) insmod "$module" ;;
	esac
done
i=0
while [ $i -lt "$radios" ]; do
	ip netns add n$i
	iw phy phy$i set netns name n$i
	printf 'link set wlan%d name wlan0\nlink set lo up\n' $i | ip -n n$i -batch -
	i=$((i + 1))
done
links $links

set +e
exec </dev/null >/dev/ttyS1 2>&1
stty -F /dev/ttyS1 -opost
cd /work
sh /script
status=$?
stty -F /dev/ttyS1 -opost # Setting a port up waits until it has sent everything.
echo $status >/dev/ttyS2
poweroff -f
