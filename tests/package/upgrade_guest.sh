#!/bin/bash
# Runs as root inside the container of tests/package/upgrade, and nowhere else: it installs and purges.
set -euo pipefail
[[ -e /root/old.deb && -e /etc/systemd/system/guest.service ]] || { echo "Run tests/package/upgrade." >&2; exit 2; }
# shellcheck source=tests/package/checks.sh
source /root/checks.sh

echo "== The earlier release, with an edited configuration, secrets and a total"
apt-get -qq install --no-install-recommends /root/old.deb >/dev/null
cp /usr/bin/io2mqtt-sim /root
mkfifo /root/control
exec 3<>/root/control
/root/io2mqtt-sim N7282P --control --rate 0 --port 5020 <&3 >/dev/null 2>&1 &
echo "broker password" >/etc/io2mqtt/secrets/password
echo "a-token-for-the-console" >/etc/io2mqtt/secrets/token
chmod 640 /etc/io2mqtt/secrets/*
mosquitto_passwd -c -b /etc/mosquitto/passwords gateway "broker password"
chown mosquitto /etc/mosquitto/passwords
printf '%s\n' "listener 1883 127.0.0.1" "password_file /etc/mosquitto/passwords" >/etc/mosquitto/conf.d/login.conf
systemctl restart mosquitto
login=(-u gateway -P "broker password")
cat >$config <<'END'
{"mqtt": {"username": "gateway", "password_file": "secrets/password"}, "http": {"token_file": "secrets/token"},
 "modules": [{"name": "pump", "host": "127.0.0.1", "port": 5020, "timeout_ms": 10000}]}
END
systemctl restart io2mqtt
soon "the module is online" online pump
send pump/set '{"count1": 4711}'
soon "a total is set" holds pump/state '.count1 == 4711'

echo "== Events wait for the broker"
# A lasting session, which gets what is published while nobody listens.
events() { mosquitto_sub "${login[@]}" -c -i events -q 1 -t io2mqtt/pump/event "$@"; }
events -E
systemctl stop mosquitto
soon "the broker is missed" not has StatusText 'broker connected'
echo '{"do": "pulses", "input": 1, "count": 3}' >&3
waiting() { io2mqtt status --json | jq -e '[.. | .outbox_depth? | numbers] | max > 0'; }
counted() { api modules/pump | grep -q '"count1": *4714'; }
api() (exec 4<>/dev/tcp/127.0.0.1/8502; printf 'GET /api/%s HTTP/1.0\r\nHost: localhost\r\n\r\n' "$1" >&4; cat <&4)
soon "three pulses are counted" counted
soon "and their event waits" waiting

echo "== The upgrade"
sha256sum $config /etc/io2mqtt/secrets/* >/root/sums
pid=$(property MainPID)
# Without input, a question of dpkg's fails the command.
apt-get -qq install --no-install-recommends /root/new.deb </dev/null >/dev/null
check "it is ready" systemctl is-active io2mqtt
check "the new version runs" not is "$(property MainPID)" "$pid"
check "configuration and secrets are kept" sha256sum --check /root/sums
check "no other configuration is offered" is "$(find /etc/io2mqtt -name '*.dpkg-*')" ""
check "the service may save the console's entries" nsenter -m -t "$(property MainPID)" \
  setpriv --reuid=io2mqtt --regid=io2mqtt --clear-groups test -w /etc/io2mqtt/console
check "it may open a socket for each of 10,000 modules" test "$(property LimitNOFILE)" -ge 16384
echo '{"do": "pulses", "input": 1, "count": 2}' >&3
soon "the total goes on" eval "api modules/pump | grep -q '\"count1\": *4716'"
systemctl start mosquitto
soon "it logs in with its secret" holds pump/state '.count1 == 4716'
check "the waiting event arrives" jq -e '.rises == 3 and .replayed' <(events -C 1 -W 60)
check "as the new version" holds gateway/info ".version as \$v | \"$(dpkg-deb -f /root/new.deb Version)\" | startswith(\$v)"
check "no error is logged" not logged . --priority=err _PID="$(property MainPID)"

apt-get -qq purge io2mqtt >/dev/null
check "purging leaves neither configuration nor totals" test ! -e /etc/io2mqtt -a ! -e /var/lib/io2mqtt
echo "All checks passed."
