#!/usr/bin/env bash
# Sets up whatever is missing on a Debian machine, then does one job.
set -euo pipefail
cd "$(dirname "$0")"

usage() {
    cat >&2 <<'END'
usage: ./build.sh demo [OPTIONS]   watch a simulated extruder go wrong
       ./build.sh test [OPTIONS]   lint, types, import rules and tests; OPTIONS go to pytest
       ./build.sh bundle           train the demo's bundle again
END
    exit 2
}

debian_packages() {
    local missing=() package sudo=()
    for package in "$@"; do
        dpkg-query -W -f='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=(sudo)
    echo "Installing ${missing[*]}" >&2
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# Makes .venv hold Forewarn with these extras. pip runs only when something it reads has changed.
environment() {
    debian_packages python3-venv python3-dev gcc libc6-dev
    [[ -x .venv/bin/pip ]] || python3 -m venv .venv
    local stamp=".venv/installed-$1" wanted
    wanted=$(find pyproject.toml models -name '*.[ch]' -o -name '*.toml' | sort | xargs cat | cksum)
    if [[ ! -f $stamp || $(<"$stamp") != "$wanted" ]]; then
        echo "Installing Forewarn[$1] into .venv" >&2
        .venv/bin/pip install --quiet --editable ".[$1]" >&2
        echo "$wanted" >"$stamp"
    fi
    export PATH="$PWD/.venv/bin:$PATH:/usr/sbin"
}

job=${1:-}
shift || true
case $job in
demo)
    environment demo
    exec forewarn demo "$@"
    ;;
test)
    debian_packages mosquitto git
    environment demo,train,reference,dev
    ruff check .
    ruff format --check .
    mypy
    lint-imports
    exec pytest --numprocesses 3 "$@"
    ;;
bundle)
    environment train
    mkdir -p build
    forewarn simulate --record build/extruder.csv --days 30 --seed 1
    exec forewarn train build/extruder.csv --config config.toml --forecaster lstm \
        --method rule --method resnet \
        --out models/forewarn_models/extruder_bundle
    ;;
*) usage ;;
esac
