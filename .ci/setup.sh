# shellcheck shell=bash
# What .ci/run needs beyond Go.

golangci_lint=v2.15.0
apidiff=v0.0.0-20261121134650-e1094eeca1b5
iso_8583=2.6.7
nfc_pcsc=0.8.1

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

install_packages() {
  local package missing=()
  for package in gcc libc6-dev pcscd libpcsclite-dev dbus postgresql chromium qemu-user libc6-armhf-cross curl \
    libnfc-bin libfreefare-bin pcsc-tools g++ make python3; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  command -v npm >/dev/null || missing+=(nodejs npm libnode-dev)
  [ ${#missing[@]} -gt 0 ] || return 0
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

install_tools() {
  PATH=$(go env GOPATH)/bin:$PATH
  go mod download
  golangci-lint version 2>/dev/null | grep -qF "version ${golangci_lint#v} " ||
    go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$golangci_lint"
  go install "golang.org/x/exp/cmd/apidiff@$apidiff"

  # An ISO 8583 codec that shares no code with ours, for a host to test against,
  # and a PC/SC client to run against the emulators.
  local modules=${XDG_CACHE_HOME:-$HOME/.cache}/tapkern-npm
  npm install --silent --ignore-scripts --no-audit --no-fund --prefix "$modules" "iso_8583@$iso_8583" "nfc-pcsc@$nfc_pcsc"
  # nfc-pcsc's binding is compiled against the headers that came with Node, so nothing else is downloaded.
  npm_config_nodedir=$(node -p 'path.resolve(process.execPath, "../..")') npm rebuild --silent --prefix "$modules" @pokusew/pcsclite
  export NODE_PATH=$modules/node_modules
}

# PostgreSQL refuses to run as root.
postgres() {
  local program
  program=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)/$1
  shift
  if [ "$(id -u)" = 0 ]; then (cd / && runuser -u postgres -- "$program" "$@"); else "$program" "$@"; fi
}

# Starts a server of our own, on a Unix socket only, until the script ends.
start_postgres() {
  postgres_dir=$(mktemp -d /tmp/tapkern-postgres.XXXXXX)
  [ "$(id -u)" != 0 ] || chown postgres "$postgres_dir"
  trap 'postgres pg_ctl -s -m immediate -D "$postgres_dir/data" stop; rm -rf "$postgres_dir"' EXIT
  postgres initdb -A trust -U postgres -D "$postgres_dir/data" >/dev/null
  postgres pg_ctl -s -w -D "$postgres_dir/data" -l "$postgres_dir/log" \
    -o "-c listen_addresses='' -c max_connections=200 -k $postgres_dir" start
  export TAPKERN_POSTGRES="postgres:///postgres?host=$postgres_dir&user=postgres"
}
