#!/bin/bash
# Runs as root inside the virtual machine of tests/package/installed, and nowhere else: it installs and purges.
set -euo pipefail
[[ -e /root/first.deb && -e /etc/systemd/system/guest.service ]] || { echo "Run tests/package/installed." >&2; exit 2; }
# shellcheck source=tests/package/checks.sh
source /root/checks.sh

echo "== A fresh installation"
apt-get -qq install /root/first.deb >/dev/null
check "the service is enabled" systemctl is-enabled io2mqtt
check "it is ready" systemctl is-active io2mqtt
check "it runs as its own user" is "$(stat -c %U "/proc/$(property MainPID)")" io2mqtt
soon "it reaches the broker that came with it" online gateway
check "it logged no error" not logged . --priority=err
systemd-analyze security io2mqtt | tail -n 1
check "it is rated 2.0 or better" systemd-analyze security --threshold=20 io2mqtt
check "systemd has no remark on the unit" is "$(systemd-analyze verify --man=no io2mqtt.service 2>&1)" ""

echo "== One line and a reload"
# A copy, so that the modules outlive the package.
cp /usr/bin/io2mqtt-sim /root
in_background pump /root/io2mqtt-sim N7282P --still --port 5020
pid=$(property MainPID)
sed -i '0,/^ *"modules": \[/s//&{"name": "pump", "host": "localhost", "port": 5020, "timeout_ms": 10000},/' $config
systemctl reload io2mqtt
soon "the module is online" online pump
send pump/set '{"do1": true, "count1": 4711}'
soon "a relay is switched and a total is set" holds pump/state '.do1 and .count1 == 4711'
soon "the status line counts it" has StatusText '^1/1 modules? online, broker connected'
check "the status command shows it" grep pump <(io2mqtt status)

echo "== Setup, and a change from the console"
in_background found /root/io2mqtt-sim N7222 --still --port 5021 --first-serial 7
soon "a module listens" bash -c 'exec 2>/dev/null; : </dev/tcp/127.0.0.1/5021'
check "setup ends well" io2mqtt setup --yes --scan 127.0.0.1/32 --port 5021
check "the service saved the module" is "$(stat -c %U /etc/io2mqtt/console/entries.json)" io2mqtt
soon "it is online" online n7222-7
check "the rest of the configuration is read-only to the service" not nsenter -m -t "$pid" touch /etc/io2mqtt/conf.d/x
rm /etc/io2mqtt/{conf.d/setup.json,console/entries.json}
systemctl stop found

echo "== A broken file"
cp $config /root/good.json
sed -i 's/"host": "localhost"/"hots": "localhost"/' $config
check "the reload fails" not systemctl reload io2mqtt
soon "the journal names the mistake" logged hots
check "the same process goes on" is "$(property MainPID) $(property ActiveState)" "$pid active"
check "a restart fails" not systemctl restart io2mqtt
check "it is not tried again" is "$(property ExecMainStatus) $(property ActiveState)" "78 failed"
soon "that mistake has the priority of an error" logged hots --priority=err
check "log lines have no timestamp or priority of their own" not logged '^(<\d>|\[?\d{4}-\d\d-\d\d)'

echo "== Secrets, port 502 and a serial port, inside the sandbox"
(umask 077; echo -n "broker password" >/root/password)
echo "a-token-for-the-console" >/etc/io2mqtt/secrets/token
chmod 640 /etc/io2mqtt/secrets/token
check "other users cannot enter the folder of secrets" not as_nobody ls /etc/io2mqtt/secrets
check "nor the state" not as_nobody ls /var/lib/io2mqtt
mosquitto_passwd -c -b /etc/mosquitto/passwords gateway "broker password"
chown mosquitto /etc/mosquitto/passwords
printf '%s\n' "listener 1883 127.0.0.1" "password_file /etc/mosquitto/passwords" >/etc/mosquitto/conf.d/login.conf
systemctl restart mosquitto
login=(-u gateway -P "broker password")
mkdir /etc/systemd/system/io2mqtt.service.d
printf '%s\n' "[Service]" "LoadCredential=mqtt:/root/password" >/etc/systemd/system/io2mqtt.service.d/override.conf
systemctl daemon-reload
echo '{"model": "meter", "points": [{"name": "voltage", "kind": "value", "table": "input", "address": 0,
  "type": "f32"}]}' >/etc/io2mqtt/profiles/meter.json
cat >$config <<'END'
{"mqtt": {"username": "gateway", "password_file": "$CREDENTIALS_DIRECTORY/mqtt"},
 "http": {"token_file": "secrets/token"},
 "home_assistant": {"enabled": false},
 "defaults": {"poll_ms": 1000, "timeout_ms": 10000},
 "listeners": [{"bind": "127.0.0.1", "port": 502}],
 "buses": [{"name": "rs485", "device": "/dev/ttyUSB0", "timeout_ms": 5000}],
 "modules": [{"name": "pump", "host": "localhost", "port": 5020},
             {"name": "gate", "dial_in": {"serial_number": 20417}},
             {"name": "meter", "bus": "rs485", "model": "meter"}]}
END
systemctl start io2mqtt
soon "it logs in with a systemd credential" online gateway
check "a reload works with the credential" systemctl reload io2mqtt
in_background gate /root/io2mqtt-sim N7282P --still --first-serial 20417 --dial 127.0.0.1:502
soon "a module dials in on port 502" online gate
soon "the adapter is reported missing" holds bus/rs485/status '.open == false'
modprobe ftdi_sio
soon "a meter is read through an adapter that came later" holds meter/state '.voltage > 100'
check "no secret is logged" not logged 'broker password|a-token-for'

echo "== Recovery"
kill -KILL "$(property MainPID)"
soon "it is started again after a crash" has NRestarts '^1$'
soon "and is ready" systemctl is-active io2mqtt
soon "with all three modules" has StatusText '^3/3'
thread=$(grep -lx link /proc/"$(property MainPID)"/task/*/comm | cut -d/ -f5)
# PTRACE_SEIZE and PTRACE_INTERRUPT halt that one thread. The others run on.
# shellcheck disable=SC2016
in_background halt perl -e 'syscall(101, $_, $ARGV[0] + 0, 0, 0) for 0x4206, 0x4207; sleep' "$thread"
soon "the watchdog notices one stuck thread" logged 'Watchdog timeout'
systemctl stop halt 2>/dev/null || true
soon "it is started again" has NRestarts '^2$'
soon "with all three modules" has StatusText '^3/3'

echo "== Upgrade"
cp $config /root/good.json
pid=$(property MainPID)
mosquitto_pub "${login[@]}" -t io2mqtt/pump/state -r -n
apt-get -qq install /root/later.deb >/dev/null
check "the new version runs" test "$(property MainPID)" -gt "$pid"
check "the configuration is kept" cmp $config /root/good.json
soon "the total is kept" holds pump/state '.count1 == 4711'

echo "== Five thousand links"
in_background fleet --property=LimitNOFILE=20000 /root/io2mqtt-sim T7004:5000 --still --port 10000 --first-serial 30000
soon "the fleet listens" bash -c 'exec 2>/dev/null; : </dev/tcp/127.0.0.1/14999'
jq '.modules += [range(5000) | {name: "m\(.)", host: "127.0.0.1", port: (10000 + .), poll_ms: 600000,
  refresh_s: 3600, timeout_ms: 60000}]' /root/good.json >$config
pid=$(property MainPID)
systemctl reload io2mqtt
soon "all are online" has StatusText '^5003/5003'
check "the reload did not trip the watchdog" is "$(property MainPID)" "$pid"
echo "$(property TasksCurrent) tasks, $(($(property MemoryCurrent) >> 20)) MB with the kernel's share"
cp /root/good.json $config

echo "== Remove, install again, purge"
apt-get -qq remove io2mqtt >/dev/null
check "the service is stopped" not systemctl is-active io2mqtt
check "it said so" is "$(retained gateway/availability)" offline
check "the configuration is kept" cmp $config /root/good.json
mosquitto_pub "${login[@]}" -t io2mqtt/pump/state -r -n
apt-get -qq install /root/later.deb >/dev/null
soon "the total is kept" holds pump/state '.count1 == 4711'
apt-get -qq purge io2mqtt >/dev/null
check "purging leaves neither configuration nor totals" test ! -e /etc/io2mqtt -a ! -e /var/lib/io2mqtt
echo "All checks passed."
