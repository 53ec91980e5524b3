#!/bin/bash
# What the guest's scripts share. Each takes PORT TARGET LUN, runs in this folder, and ends in `finish`.
portal=127.0.0.1:${1:?port} target=${2:?target} lun=${3:?lun} bad=0
expect() { # expect ok|fail COMMAND...
	local want=$1 got=ok; shift
	echo "+ $*"; "$@" || { echo "(status $?)"; got=fail; }
	[ $got = "$want" ] || { echo "UNEXPECTED: wanted $want"; bad=1; }
}
step() { echo "=== $1 (uptime $(cut -d' ' -f1 /proc/uptime) s)"; }
login() { # login NAME INITIATOR: one session; prints its disk
	{
		iscsiadm -m iface -I "$1" -o new
		iscsiadm -m iface -I "$1" -o update -n iface.initiatorname -v "iqn.2026-12.test:$2"
		iscsiadm -m discovery -t st -p "$portal" -I "$1" -o new
		iscsiadm -m node -T "$target" -p "$portal" -I "$1" --login
	} >&2
	disk_of "$1"
}
disk_of() { # disk_of NAME: prints the disk at LUN of that session
	local session disk
	session=$(dirname "$(grep -lx "$1" /sys/class/iscsi_session/*/ifacename)")
	for _ in {1..100}; do
		for disk in "$session"/device/target*/*:"$lun"/block/*; do
			[ -b "/dev/${disk##*/}" ] && { echo "/dev/${disk##*/}"; return; }
		done
		sleep 0.1
	done
	return 1
}
start_initiator() {
	mkdir -p /etc/iscsi
	echo InitiatorName=iqn.2026-12.test:guest >/etc/iscsi/initiatorname.iscsi
	modprobe -a iscsi_tcp sd_mod sg crc32c_generic
	iscsid
}
finish() { step "done, bad=$bad"; exit $bad; }
