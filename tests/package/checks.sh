# shellcheck shell=bash disable=SC2034
# What guest.sh and upgrade_guest.sh share.
export DEBIAN_FRONTEND=noninteractive
config=/etc/io2mqtt/config.json

fail() {
  echo "FAILED: $*"
  systemctl status --no-pager --lines=0 io2mqtt || true
  journalctl --no-pager --lines=40 --output=short-monotonic --unit=io2mqtt
  exit 1
}
trap 'fail "line $LINENO: $BASH_COMMAND"' ERR

# check WHAT COMMAND...: the command succeeds now. soon is the same, within five minutes of this slow machine.
check() { if "${@:2}" >/dev/null; then echo "ok ($SECONDS s): $1"; else fail "$1"; fi; }
retry() { local end=$((SECONDS + 300)); until "$@"; do ((SECONDS < end)) || return; sleep 1; done; }
soon() { check "$1" retry "${@:2}"; }
not() { ! "$@" 2>/dev/null; }
is() { [[ $1 == "$2" ]] || { echo "got \"$1\", not \"$2\"" >&2; return 1; }; }

property() { systemctl show --value --property="$1" io2mqtt; }
has() { [[ $(property "$1") =~ $2 ]]; }
logged() { journalctl --quiet --unit=io2mqtt --grep="$1" "${@:2}"; }
login=()
retained() { mosquitto_sub "${login[@]}" -t "io2mqtt/$1" -C 1 -W 10 2>/dev/null; }
holds() { retained "$1" | jq -e -n "input | $2" >/dev/null 2>&1; }
online() { [[ $(retained "$1/availability") == online ]]; }
send() { mosquitto_pub "${login[@]}" -t "io2mqtt/$1" -m "$2"; }
in_background() { systemd-run --quiet --unit="$1" "${@:2}"; }
as_nobody() { setpriv --reuid=nobody --regid=nogroup --clear-groups "$@"; }
