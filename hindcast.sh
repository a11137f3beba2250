#!/usr/bin/env bash
# Sets Hindcast up and runs it, on Linux and macOS: see bootstrap.py.
# Set PYTHON to choose the interpreter that makes .venv.
set -euo pipefail

bootstrap=$(dirname "${BASH_SOURCE[0]}")/bootstrap.py
[[ -z ${PYTHON:-} ]] || exec "$PYTHON" "$bootstrap" "$@"
# First a version that has Numba's wheels everywhere. After that, bootstrap.py judges.
for wanted in '(3, 11) <= sys.version_info < (3, 14)' 'sys.version_info >= (3, 11)' True; do
    for python in python3 python3.13 python3.12 python3.11 python3.14 python; do
        if "$python" -c "import sys; sys.exit(not ($wanted))" 2>/dev/null; then
            exec "$python" "$bootstrap" "$@"
        fi
    done
done
echo "hindcast: It needs Python 3.11 or newer, and found none. Install one, or name it in PYTHON." >&2
exit 1
