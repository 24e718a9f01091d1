#!/bin/sh
# Has the real `ufw` or `firewalld` (the first argument) load its rules into the network namespace that this runs in.
#
# It has to be the first process of new mount and PID namespaces. Then the daemons end with it, and all that it writes
# goes with its mounts. The second argument is an empty folder. DELTANET_UNPACKED names the folder that the packages
# were unpacked into, unless they are installed.
set -eu
test $$ = 1
scratch=$2
mount -t tmpfs none "$scratch"
mkdir "$scratch/none"
unpacked=${DELTANET_UNPACKED:-$scratch/none}
for folder in etc usr; do
    mkdir "$scratch/$folder" "$scratch/$folder.work"
    cp -a "$unpacked/$folder/." "$scratch/$folder" 2>/dev/null || true
    mount -t overlay none -o "lowerdir=/$folder,upperdir=$scratch/$folder,workdir=$scratch/$folder.work" "/$folder"
done
mount -t tmpfs none /run
mount -t tmpfs none /var/log
export PATH=/usr/sbin:/usr/bin

case $1 in
ufw)
    cp -a "$unpacked/lib/ufw" /usr/lib/ 2>/dev/null || true
    cp /usr/share/ufw/*.rules /usr/share/ufw/ufw.conf /etc/ufw/
    ufw allow 1001/tcp
    ufw limit 1002/tcp
    ufw deny from 30.0.0.3
    ufw allow in on to-b to any port 1003 proto udp
    ufw allow from 3030::2 to any port 1003
    ufw route allow in on to-a out on to-c to any port 1001
    ufw route allow in on to-b
    ufw reject out 1002/udp
    ufw --force enable
    ;;
firewalld)
    rm -f /etc/firewalld/zones/* /etc/firewalld/policies/*
    mkdir /run/dbus
    cat > "$scratch/bus.conf" <<END
<busconfig>
  <listen>unix:path=/run/dbus/system_bus_socket</listen>
  <policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>
</busconfig>
END
    export DBUS_SYSTEM_BUS_ADDRESS=unix:path=/run/dbus/system_bus_socket
    dbus-daemon --config-file="$scratch/bus.conf" --fork
    firewalld --nofork --nopid &
    until firewall-cmd --state; do kill -0 $!; sleep 0.2; done
    firewall-cmd --zone=public --add-interface=to-a
    firewall-cmd --zone=internal --add-interface=to-b
    firewall-cmd --zone=internal --add-interface=to-d
    firewall-cmd --zone=external --add-interface=to-c
    firewall-cmd --zone=public --add-port=1001/tcp --add-port=1003/udp
    firewall-cmd --zone=public --add-forward-port=port=1002:proto=tcp:toport=1003:toaddr=20.0.0.1
    firewall-cmd --zone=public --add-rich-rule='rule family=ipv4 source address=30.0.0.3 reject'
    firewall-cmd --zone=internal --add-port=1001-1002/udp
    firewall-cmd --zone=trusted --add-source=31.0.0.2
    ;;
esac
