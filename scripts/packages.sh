# shellcheck shell=bash
# Sourced by the other scripts.

# need COMMAND:PACKAGE... installs the Debian packages whose commands are missing.
need() {
	local pair missing=() sudo=()
	for pair in "$@"; do
		PATH=$PATH:/usr/sbin:/sbin command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
	done
	((${#missing[@]})) || return 0
	if ! command -v apt-get >/dev/null; then
		echo "install these packages first: ${missing[*]}" >&2
		return 1
	fi
	((EUID == 0)) || sudo=(sudo)
	echo "installing ${missing[*]}" >&2
	"${sudo[@]}" apt-get update -qq
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null
}
