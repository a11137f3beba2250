#!/usr/bin/env bash
# Sets Hindcast up in .venv, next to this script, and runs it.
#
#   ./hindcast.sh                  open the app
#   ./hindcast.sh test [OPTIONS]   run the tests; OPTIONS go to pytest
#   ./hindcast.sh COMMAND ...      any other `hindcast` command; try --help
#
# Set PYTHON to choose the interpreter that makes .venv.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
venv=$root/.venv

say() { echo "hindcast.sh: $*" >&2; }
fail() { say "$*"; exit 1; }
recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

make_venv() {
    local candidates=(python3 python3.13 python3.12 python3.11 python3.14 python) python
    [[ -n ${PYTHON:-} ]] && candidates=("$PYTHON")
    for python in "${candidates[@]}"; do
        recent "$python" || continue
        say "making $venv"
        "$python" -m venv --clear "$venv" ||
            fail "$python cannot make a virtual environment. On Debian or Ubuntu, install python3-venv."
        return
    done
    fail "Hindcast needs Python 3.11 or newer, and found $("${candidates[0]}" -V 2>/dev/null || echo none)." \
        "Install it, or name it: PYTHON=/path/to/python3.11 ./hindcast.sh"
}

# Installs again only when pyproject.toml has changed, or the folder has moved.
install() {
    local stamp=$venv/installed$1 wanted
    wanted="$root $(cksum <"$root/pyproject.toml")"
    recent "$venv/bin/python" || make_venv
    [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return
    "$venv/bin/python" -m pip --version &>/dev/null || "$venv/bin/python" -m ensurepip >&2 ||
        fail "$venv has no pip. On Debian or Ubuntu, install python3-venv."
    say "installing; the first time takes a few minutes"
    (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable ".$1" >&2) ||
        fail "the installation failed; pip's reason is above."
    echo "$wanted" | tee "$stamp" >"$venv/installed"
}

has_chromium() {
    local name
    for name in chromium chromium-browser google-chrome; do
        command -v "$name" >/dev/null && return
    done
    return 1
}

if [[ ${1:-} == test ]]; then
    install "[dev]"
    has_chromium ||
        say "the browser tests need Chromium, which is not on PATH. On Debian: sudo apt-get install chromium"
    cd "$root"
    exec "$venv/bin/python" -m pytest "${@:2}"
fi
install ""
# Options with no command, as in `./hindcast.sh --port 8000`, are the app's.
case ${1:-} in
    -h | --help | --version) ;;
    "" | -*) set -- serve "$@" ;;
esac
exec "$venv/bin/python" -P -m recon_core.cli "$@"
