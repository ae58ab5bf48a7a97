#!/bin/sh
# links A-B...: these pairs of radios hear each other, and no others do.
# Radios hear each other when their masks share a bit, so each link gets a bit.
# Name a link in the same place each time and it is never interrupted; any other
# word, such as "none", holds a place.
for file in /debug/ieee80211/phy*/hwsim/group; do
	radio=${file#*/phy}
	radio=${radio%%/*}
	mask=0 bit=1
	for link; do
		case $link in "$radio"-* | *-"$radio") mask=$((mask | bit)) ;; esac
		bit=$((bit << 1))
	done
	echo $mask >"$file"
done
