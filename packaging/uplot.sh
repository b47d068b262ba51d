#!/usr/bin/env bash
# Copies uPlot, the chart library, from the npm registry into the package, unmodified.
# The copy is committed, so that building or installing Forewarn needs no npm.
# To upgrade, change both lines below to what `npm view uplot version dist.integrity` prints.
set -euo pipefail
VERSION=1.6.32
INTEGRITY=sha512-KIMVnG68zvu5XXUbC4LQEPnhwOxBuLyW1AHtpm6IKTXImkbLgkMy+jabjLgSLMasNuGGzQm/ep3tOkyTxpiQIw==

vendor=$(cd "$(dirname "$0")/.." && pwd)/agent/forewarn/web/static/vendor
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

archive=$(npm pack --silent --ignore-scripts "uplot@$VERSION")
found=sha512-$(openssl dgst -sha512 -binary "$archive" | openssl base64 -A)
if [[ $found != "$INTEGRITY" ]]; then
    echo "uPlot $VERSION has the hash $found, not the pinned one. Nothing was copied." >&2
    exit 1
fi
tar -xzf "$archive"
mkdir -p "$vendor"
cp package/LICENSE package/dist/uPlot.{iife.min.js,min.css} "$vendor"
echo "Copied uPlot $VERSION to $vendor" >&2
