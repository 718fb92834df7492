#!/usr/bin/env bash
# Installs the tools that the tests drive, and runs the tests. Flags go to go test.
# The tests of other users, full disks and raw devices run only as root.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/packages.sh

need fusermount3:fuse3 rsync:rsync vim:vim git:git sqlite3:sqlite3 setfattr:attr hetmap:hercules
need losetup:mount patch:patch mkfs.ext4:e2fsprogs pgrep:procps gcc:build-essential # The last brings linux/fuse.h.
need ceph-mon:ceph-mon ceph-osd:ceph-osd radosgw:radosgw
need chromium:chromium curl:curl
go test -timeout 12m "$@" ./...
