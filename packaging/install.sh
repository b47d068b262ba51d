#!/usr/bin/env bash
# Installs, upgrades or removes Forewarn, from the archive that this script came in.
set -euo pipefail
umask 022
archive=$(cd "$(dirname "$0")" && pwd)

usage() {
    cat >&2 <<'END'
usage: install.sh [--python PROGRAM]    install, or upgrade and keep the config and data
       install.sh --uninstall           remove the program and service; keep the config and data
       install.sh --purge               remove those too

--root DIR rehearses any of these under DIR, and leaves the running system alone.
END
    exit 2
}

refuse() {
    echo "Error: $*" >&2
    exit 2
}

job=install root='' python=python3
while (($#)); do
    case $1 in
    --uninstall | --purge) job=${1#--} ;;
    --python) [[ ${2:-} ]] || usage; python=$2; shift ;;
    --root) [[ ${2:-} ]] || usage; root=$(realpath -m "$2"); root=${root%/}; shift ;;
    *) usage ;;
    esac
    shift
done

program=$root/opt/forewarn
config=$root/etc/forewarn/config.toml
data=$root/var/lib/forewarn
unit=$root/etc/systemd/system/forewarn.service
launcher=$root/usr/local/bin/forewarn
upgrade_advice="upgrade it to Debian 12, Raspberry Pi OS Bookworm, Ubuntu 24.04 or later"

# Succeeds if systemd is running and this is a real install, with no --root.
running_system() { [[ -z $root && -d /run/systemd/system ]]; }

check_machine() {
    local arch pythons version
    read -r arch pythons <"$archive/platform" ||
        refuse "run this from an archive that ./build.sh dist has made"
    command -v "$python" >/dev/null || refuse "there is no $python; name a Python with --python"
    version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    # uname describes only the kernel, and a 32-bit Raspberry Pi OS often has a 64-bit kernel.
    [[ $(getconf LONG_BIT) == 64 ]] ||
        refuse "this is a 32-bit system, whatever its kernel ($(uname -m)), and there is no" \
            "archive for those; install a 64-bit system, such as Raspberry Pi OS (64-bit)"
    "$python" -c 'import sys; sys.exit(sys.maxsize < 2**32)' ||
        refuse "$python is a 32-bit program; name a 64-bit Python with --python"
    [[ $(uname -m) == "$arch" ]] ||
        refuse "this archive is for $arch, and this machine is $(uname -m);" \
            "make one with ./build.sh dist $(uname -m)"
    [[ " $pythons " == *" $version "* ]] ||
        refuse "this archive is for Python $pythons, and $python is $version; use --python"
    # The service runs with ProtectHome, so it could not start a Python in a home folder.
    [[ $root || ! $(realpath "$(command -v "$python")") =~ ^/(home|root)/ ]] ||
        refuse "$python is in a home folder; use --python /usr/bin/python3"
}

check_glibc() {
    local needed present
    needed=$(<"$archive/glibc")
    present=$(getconf GNU_LIBC_VERSION 2>/dev/null) || present="another C library"
    if [[ $present != glibc* ]] || ! printf '%s\n' "$needed" "${present#glibc }" | sort -CV; then
        refuse "this archive needs glibc $needed or later, and this system has $present;" \
            "$upgrade_advice"
    fi
}

# Installs the new release in its own folder, so that a failure leaves the current release intact.
build_release() {
    local marker
    # An installer that was killed may have left half a release, which takes up the disk.
    for marker in "$program"/release-*/unfinished; do
        [[ ! -e $marker ]] || rm -rf "${marker%/*}"
    done
    mkdir -p "$program"
    release=$(mktemp -d "$program/release-XXXXXX")
    trap 'rm -rf "$release" "$config.new" "$launcher.new" "$unit.new"' EXIT
    touch "$release/unfinished"
    chmod 755 "$release"
    # On Debian, a venv with pip needs the package python3-venv, so pip is run from its wheel.
    "$python" -m venv --without-pip "$release"
    local pip=("$archive"/wheels/pip-*.whl)
    "$release/bin/python" -I "${pip[0]}/pip" --isolated install --quiet \
        --no-index --no-cache-dir --disable-pip-version-check --find-links "$archive/wheels" \
        --require-hashes --requirement "$archive/requirements.txt" ||
        refuse "the wheels could not be installed, and nothing was changed; see pip's message"
    # A library that does not load must show now, while the old release is still in place.
    "$release/bin/python" -I -c 'import ai_edge_litert.interpreter, forewarn_models.forest._native' ||
        refuse "the libraries do not load on this system, and nothing was changed; $upgrade_advice"
    [[ ! -e $config ]] || "$release/bin/forewarn" check --config "$config" >/dev/null ||
        refuse "this release does not take the config, and nothing was changed"
}

make_user_and_folders() {
    local owner
    mkdir -p "$root/etc"
    systemd-sysusers --root="${root:-/}" --inline 'u forewarn - Forewarn /var/lib/forewarn'
    owner=$(awk -F: '$1 == "forewarn" { print $3 ":" $4 }' "$root/etc/passwd")
    if [[ ! -e $data ]]; then
        install -d -m 750 "$data"
        ((EUID)) || chown "$owner" "$data"
    fi
    if [[ ! -e $config ]]; then
        # Set-group-id, so that the service can read a password file that root puts here.
        install -d -m 2750 "${config%/*}"
        ((EUID)) || chgrp "${owner#*:}" "${config%/*}"
        sed "s|^data_dir = .*|data_dir = \"$data\"|" "$archive/config.toml" >"$config.new"
        mv "$config.new" "$config"
    fi
}

# Writes every other file under a temporary name, so that a full disk changes nothing.
stage_files() {
    cp -R "$archive/docs" "$release/docs"
    cp "$archive/extras" "$release/forewarn-extras"
    install "$archive/install.sh" "$release/install.sh"
    install -D -m 644 "$archive/forewarn.service" "$unit.new"
    mkdir -p "${launcher%/*}"
    cat >"$launcher.new" <<END
#!/bin/sh
export FOREWARN_CONFIG="\${FOREWARN_CONFIG:-$config}"
[ "\$(id -u)" = 0 ] || exec "$program/venv/bin/forewarn" "\$@"
# Files that root creates in the data folder are handed to the service's user, which needs them.
trap 'chown -hR --from=root --reference="$data" "$data"' EXIT
trap : INT TERM
"$program/venv/bin/forewarn" "\$@"
END
    chmod 755 "$launcher.new"
    # Otherwise a power cut could leave empty files under the final names.
    sync --file-system "$release" "$unit.new" "$launcher.new"
}

# Each step is atomic, so one whole release is in place wherever this is interrupted.
switch_release() {
    trap - EXIT
    rm "$release/unfinished"
    ln -sfn "${release##*/}" "$program/venv"
    mv "$unit.new" "$unit"
    rm -rf "$program/docs"
    mv "$release/docs" "$release/install.sh" "$program"
    if $first; then systemctl --quiet --root="${root:-/}" enable forewarn; fi
    mv "$launcher.new" "$launcher"
}

install_forewarn() {
    local first=false dropped
    # The launcher is put in place last, so an interrupted first install still counts as the first.
    [[ -e $launcher ]] || first=true
    check_machine
    check_glibc
    build_release
    dropped=$(grep -svxFf "$archive/extras" "$program/venv/forewarn-extras" | xargs) || true
    make_user_and_folders
    stage_files
    switch_release
    if running_system; then
        systemctl daemon-reload
        systemctl try-restart forewarn ||
            refuse "the new release did not start; see: journalctl -u forewarn"
    fi
    find "$program" -maxdepth 1 -name 'release-*' ! -name "${release##*/}" -exec rm -rf {} +

    echo "Installed $("$release/bin/forewarn" --version)."
    [[ -z $dropped ]] || echo "This archive lacks extras that were installed before: $dropped."
    if $first; then
        echo "The service is enabled, and not yet started. Edit $config, and then:"
        echo "  sudo forewarn check && sudo forewarn probe && sudo systemctl start forewarn"
    fi
}

uninstall_forewarn() {
    if [[ -e $unit ]]; then
        if running_system; then systemctl stop forewarn; fi
        systemctl --quiet --root="${root:-/}" disable forewarn
    fi
    rm -rf "$program" "$unit"{,.new} "$launcher"{,.new}
    if running_system; then systemctl daemon-reload; fi
    if [[ $job == purge ]]; then
        rm -rf "${config%/*}" "$data" "$unit.d"
        echo "Removed Forewarn, its config and its data. To remove its user: userdel forewarn"
    else
        echo "Removed Forewarn. ${config%/*} and $data are kept; --purge removes them."
    fi
}

[[ $root ]] || ((EUID == 0)) || refuse "run this with sudo"
command -v systemctl >/dev/null || refuse "this installer needs systemd"
if [[ $job == install ]]; then install_forewarn; else uninstall_forewarn; fi
