#!/usr/bin/env bash
# Runs systemd/install.sh in clean Debian roots: from a clone, then from wheels under a booted systemd with
# no network, where the service polls the simulator over a serial port.
# Needs root, debootstrap, systemd-container, and on PATH a Python 3.11 with meterwatch[trainer].
# shellcheck source=tests/install/common.sh
source "$(dirname "$0")/common.sh"

NSPAWN=(systemd-nspawn --quiet --register=no --keep-unit --bind-ro "$WORK/source:/mnt/meterwatch")
SITE=/etc/meterwatch/site.toml
[ -d clean ] || debootstrap --variant=minbase --include=systemd,systemd-sysv,ca-certificates bookworm clean

fresh_root() { rm -rf root && cp -a clean root; }
online() { "${NSPAWN[@]}" --pipe --bind-ro /etc/ssl/certs -E PIP_CERT=/etc/ssl/certs/ca-certificates.crt -D root "$@"; }
inside() { nsenter --target "$init" --all env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin "$@"; }
agent() { inside runuser -u meterwatch -- meterwatch "$@"; }
status_is() { agent status "$SITE" --json | python3 -c "import json, sys; h = json.load(sys.stdin)['health']; assert $1"; }
soon() {
    for _ in $(seq 120); do
        "$@" 2>/dev/null && return
        sleep 1
    done
    "$@"
}

step "from a clone, with no Python there yet"
fresh_root
online /mnt/meterwatch/systemd/install.sh
online systemctl is-enabled meterwatch
online systemd-analyze verify --recursive-errors=no /etc/systemd/system/meterwatch.service

step "from wheels, under systemd, with no network and no python3-venv"
python3 -m pip wheel --quiet --wheel-dir wheels ./source pip
fresh_root
online sh -c 'apt-get update -qq && apt-get install -qq --no-install-recommends python3 socat' >apt.log 2>&1
"${NSPAWN[@]}" --boot --private-network --bind-ro "$WORK/wheels:/mnt/wheels" -D root </dev/null >boot.log 2>&1 &
container=$!
trap 'jobs -p | xargs -r kill; wait' EXIT
init=$(soon pgrep --parent "$container" --exact systemd)
soon inside systemctl is-active --quiet multi-user.target
inside /mnt/meterwatch/systemd/install.sh --wheels /mnt/wheels
inside systemctl is-active meterwatch

step "again, with a site file; the serial adapter is plugged in afterwards"
rm -rf simulation
nsenter --target "$init" --net meterwatch simulate --link rtu+tcp --poll-s 2 >simulate.log 2>&1 &
soon test -f simulation/site.toml
sed -e 's|^url = "rtu+tcp.*|url = "rtu:///dev/ttyUSB0"|; s|^id = "school"|id = "demo-school"|' \
    -e 's|^data_dir.*||; $a [status_page]' simulation/site.toml >root/root/site.toml
inside /mnt/meterwatch/systemd/install.sh --wheels /mnt/wheels --site /root/site.toml
inside systemd-run --quiet socat pty,link=/dev/ttyUSB0,rawer,group=dialout,mode=660 tcp:127.0.0.1:5020
soon status_is "{meter['state'] for meter in h['meters'].values()} == {'ok'}"
agent model install "$SITE" /mnt/meterwatch/models/school.bundle
soon status_is "h['mode'] == 'model'"
inside systemctl reload meterwatch
soon inside python3 -c 'from urllib.request import urlopen; assert b"kitchen" in urlopen("http://127.0.0.1:8321").read()'

step "an upgrade keeps the site file, the database and the model"
database=$(stat -c %i root/var/lib/meterwatch/meterwatch.db)
inside /mnt/meterwatch/systemd/install.sh --wheels /mnt/wheels
cmp root/root/site.toml "root$SITE"
[ "$(stat -c %i root/var/lib/meterwatch/meterwatch.db)" = "$database" ]
soon status_is "h['mode'] == 'model' and not h['failures'] and not h['problems']"

step "a failed upgrade leaves the service running"
process=$(inside systemctl show --property MainPID --value meterwatch)
if inside /mnt/meterwatch/systemd/install.sh --wheels /srv; then exit 1; fi
[ "$(inside systemctl show --property MainPID --value meterwatch)" = "$process" ]
[ "$(find root/opt/meterwatch -maxdepth 1 -name 'release.*' | wc -l)" = 1 ]

step "an upgrade that does not start is taken back"
release=$(readlink root/opt/meterwatch/current)
sed '/^\[site\]/a data_dir = "/srv/read-only"' root/root/site.toml >root/root/bad.toml
if inside /mnt/meterwatch/systemd/install.sh --wheels /mnt/wheels --site /root/bad.toml; then exit 1; fi
[ "$(readlink root/opt/meterwatch/current)" = "$release" ]
cmp root/root/site.toml "root$SITE"
inside systemctl is-active meterwatch

step "a killed agent comes back"
inside systemctl kill --signal KILL meterwatch
soon status_is "{meter['state'] for meter in h['meters'].values()} == {'ok'}"
agent status "$SITE"
inside systemctl show --property NRestarts,WatchdogTimestamp meterwatch
inside systemd-analyze security --offline=true --threshold=25 /etc/systemd/system/meterwatch.service | tail -n 1
du -sh root/opt/meterwatch
step "passed"
