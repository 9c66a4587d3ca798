#!/bin/bash
# boot.sh FOLDER CHECKOUT NODE, in new mount and network namespaces: boots systemd on a scratch copy of this system,
# and again each time that it exits. Nothing that it writes reaches the real one.
set -euo pipefail
folder=$1 checkout=$2 node=$3 root=$1/root

if (($$ == 1)); then
  mount --rbind "$root" "$root"
  cd "$root"
  mount -t proc proc proc
  mount --bind -o ro proc/sys proc/sys
  mount -t sysfs -o ro sysfs sys
  mount -t cgroup2 cgroup2 sys/fs/cgroup
  for each in dev run tmp; do mount -t tmpfs -o mode=755 tmpfs $each; done
  chmod 1777 tmp
  cp -a /dev/{null,zero,full,random,urandom,tty} dev
  mkdir dev/pts
  mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
  ln -s pts/ptmx dev/ptmx
  pivot_root . mnt
  umount -l mnt
  exec env -i container=pk-test /usr/bin/setpriv --bounding-set=-sys_time,-sys_module,-sys_boot,-sys_rawio /lib/systemd/systemd
fi

mount -t tmpfs tmpfs "$folder"
mkdir "$folder"/{upper,work,root}
mount -t overlay -o "lowerdir=/,upperdir=$folder/upper,workdir=$folder/work" overlay "$root"

# Of this system's own services, only the journal, the bus and logind start.
units=$root/usr/lib/systemd/system
rm -rf "${root:?}"/{etc/{fstab,machine-id,pk.toml},var/lib/pk,var/log/journal,etc/systemd/*,usr/lib/systemd/system-generators} "$units"/*.wants
mkdir -p "$root"/etc/systemd/{system/multi-user.target.wants,system.conf.d} "$root"/opt/pk/node_modules
for unit in systemd-journald.service dbus.socket systemd-logind.service; do
  ln -s "/usr/lib/systemd/system/$unit" "$root/etc/systemd/system/multi-user.target.wants"
done
ln -s /usr/lib/systemd/system/multi-user.target "$root/etc/systemd/system/default.target"
printf '[Manager]\nDefaultEnvironment=NODE_EXTRA_CA_CERTS=/opt/pk/ca.pem\n' >"$root/etc/systemd/system.conf.d/ca.conf"
printf '[Journal]\nReadKMsg=no\nAudit=no\n' >"$root/etc/systemd/journald.conf"
tr -d - </proc/sys/kernel/random/uuid >"$root/etc/machine-id"

cp -r "$checkout/dist" "$root/opt/pk"
cp "${NODE_EXTRA_CA_CERTS:-/dev/null}" "$root/opt/pk/ca.pem"
chmod -R a+rX "$root/opt/pk"
mount --bind -o ro "$checkout/node_modules" "$root/opt/pk/node_modules"
rm -f "$root"/usr/local/bin/{node,pk}
touch "$root/usr/local/bin/node"
mount --bind -o ro "$node" "$root/usr/local/bin/node"
ln -s /opt/pk/dist/pk.cjs "$root/usr/local/bin/pk"

for _ in 1 2 3; do unshare --mount --pid --uts --ipc --cgroup --fork --kill-child bash "$0" "$@"; done
