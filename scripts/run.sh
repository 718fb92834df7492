#!/usr/bin/env bash
# Builds bin/librfs and mounts the default store until Ctrl-C.
# usage: scripts/run.sh [DIR [FLAG...]]    DIR defaults to ~/librfs
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/packages.sh"

need fusermount3:fuse3
CGO_ENABLED=0 go build -C "$root" -o bin/librfs ./cmd/librfs
exec "$root/bin/librfs" mount "${@:-$HOME/librfs}"
