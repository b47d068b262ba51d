#!/usr/bin/env bash
# Runs one development job, after installing the Debian and Python packages that the job needs.
set -euo pipefail
cd "$(dirname "$0")"

usage() {
    cat >&2 <<'END'
usage: ./build.sh demo [OPTIONS]     watch a simulated extruder go wrong
       ./build.sh test [OPTIONS]     lint, types, import rules and tests; OPTIONS go to pytest
       ./build.sh dist [ARCH]        make an offline install archive for x86_64 or aarch64;
                                     --extra NAME adds demo, notify, opcua, parquet, train or
                                     reference; --python 3.N serves only that Python
       ./build.sh platforms          check that aarch64 and other runtimes compute the same;
                                     --python PROGRAM adds another Python
       ./build.sh docs               write the config and command references again
       ./build.sh lock [--upgrade]   pin the dependencies again
       ./build.sh uplot              fetch the pinned chart library again
       ./build.sh bundle             train the demo's bundle again
       ./build.sh pretrain           train the packaged forecaster and analyzer again

PYTHON names the interpreter that a new .venv is made from; by default python3.
END
    exit 2
}

# Installs those of the named Debian packages that are missing.
debian_packages() {
    local missing=() package sudo=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian. Going on as if these were installed: $*" >&2
        return
    fi
    for package in "$@"; do
        [[ $(dpkg-query -W -f='${Status}' "$package" 2>/dev/null) == *'ok installed'* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=(sudo)
    echo "Installing ${missing[*]}" >&2
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# Installs Forewarn with the extras in $1 into .venv, and puts .venv on the PATH. It installs only
# if the project files, the locks or the C sources have changed since the last time.
environment() {
    local python=${PYTHON:-python3} stamp=".venv/installed-$1" wanted
    local pinned=(--quiet --constraint packaging/development.lock)
    debian_packages ca-certificates python3-venv python3-dev gcc libc6-dev tzdata
    if [[ ! -x .venv/bin/pip ]]; then
        "$python" -c 'import sys; sys.version_info < (3, 11) and sys.exit(
            "Forewarn needs Python 3.11 or later; name one with PYTHON=")'
        "$python" -m venv .venv
    fi
    export PATH="$PWD/.venv/bin:$PATH:/usr/sbin"
    wanted=$(cat pyproject.toml setup.py packaging/*.lock models/*/*/*.[ch] | cksum)
    if [[ ! -f $stamp || $(<"$stamp") != "$wanted" ]]; then
        echo "Installing Forewarn[$1] into .venv" >&2
        # setuptools warns about any editable install with several source roots, as this one has.
        local -x PYTHONWARNINGS='ignore:Editable installation'
        # The release extra has uv, which is much faster. If uv fails, pip is tried, because only
        # pip reads the mirrors in pip.conf.
        {
            [[ $1 == *release* ]] && pip install "${pinned[@]}" uv &&
                python -m uv pip install "${pinned[@]}" --reinstall-package forewarn -e ".[$1]"
        } >&2 || pip install "${pinned[@]}" --no-compile --editable ".[$1]" >&2
        echo "$wanted" >"$stamp"
    fi
}

# Writes both lock files. They are resolved for the oldest supported Python, which gives one
# version of each package that works on every supported Python.
lock() {
    local solve=(uv pip compile --quiet pyproject.toml --python-version 3.11
        --python-platform x86_64-manylinux_2_28 --custom-compile-command './build.sh lock' "$@")
    "${solve[@]}" --generate-hashes --output-file packaging/runtime.lock
    "${solve[@]}" --all-extras --no-annotate --constraint packaging/runtime.lock \
        --output-file packaging/development.lock
}

job=${1:-}
shift || true
case $job in
demo)
    environment demo
    exec forewarn demo "$@"
    ;;
test)
    environment demo,train,notify,opcua,parquet,reference,release,dev
    # pysparkplug pins paho-mqtt below 2, so its dependencies are left out. The tests use only its
    # protobuf decoder.
    pip install --quiet --no-deps pysparkplug==0.6.1 >&2
    # The tests start hundreds of processes. Without cached bytecode, each would compile numpy.
    unset PYTHONDONTWRITEBYTECODE
    ruff check .
    ruff format --check .
    lint-imports
    mypy &
    mypy=$!
    # This compiles the tests once, and not in every worker. The real run reports any error.
    pytest --collect-only "$@" &>/dev/null &
    debian_packages chromium chromium-driver faketime git mbpoll mosquitto mosquitto-clients \
        mount openssl procps strace systemd
    wait "$mypy" # returns its exit code, unlike a plain `wait`
    wait
    # More processes than cores is faster, since many tests wait for a broker or a timer.
    exec pytest --numprocesses 6 --dist loadgroup "$@"
    ;;
dist)
    arch=$(uname -m)
    if [[ ${1:--} != -* ]]; then arch=$1 && shift; fi
    [[ $arch == x86_64 || $arch == aarch64 ]] || usage
    if [[ $arch != "$(uname -m)" ]]; then
        declare -A debian=([x86_64]=amd64 [aarch64]=arm64)
        debian_packages "gcc-${arch/_/-}-linux-gnu" "libc6-dev-${debian[$arch]}-cross"
    fi
    environment release
    exec python packaging/archive.py "$arch" "$@"
    ;;
platforms)
    debian_packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user-static
    environment train,release
    exec python packaging/platforms.py "$@"
    ;;
docs)
    environment release
    exec python packaging/references.py
    ;;
lock)
    environment release
    lock "$@"
    ;;
uplot)
    debian_packages openssl
    command -v npm >/dev/null || debian_packages npm
    exec packaging/uplot.sh
    ;;
bundle)
    environment train
    mkdir -p build
    forewarn simulate --record build/extruder.csv --days 30 --seed 1
    exec forewarn train build/extruder.csv --config config.toml --forecaster lstm \
        --method rule --method resnet \
        --out models/forewarn_models/extruder_bundle
    ;;
pretrain)
    environment train
    # One thread, so that the result does not depend on the number of cores.
    OMP_NUM_THREADS=1 TF_NUM_INTRAOP_THREADS=1 TF_NUM_INTEROP_THREADS=1 \
        python -m forewarn_models.pretrain build/pretrained "$@"
    cp build/pretrained/{forecaster,analyzer}.tflite models/forewarn_models/pretrained
    ;;
*) usage ;;
esac
