# shellcheck shell=bash
# Shared by the scripts in this folder. Each takes a scratch folder, in which it keeps its downloads.
set -euo pipefail

REPO=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
WORK=$(realpath -m "${1:?usage: $0 SCRATCH_FOLDER}")
mkdir -p "$WORK"
cd "$WORK"

step() { echo "--- $*"; }

# The working tree as a repository of its own, and its wheel.
step "building the wheel"
rm -rf source dist
mkdir source
git -C "$REPO" ls-files -z --cached --others --exclude-standard |
    tar -C "$REPO" --null --ignore-failed-read -T - -c | tar -x -C source
git -C source init -q
git -C source add .
git -C source -c user.name=test -c user.email=test@example.org commit -qm snapshot
python3 -m pip wheel --quiet --no-deps --wheel-dir dist ./source
WHEEL=$(echo "$WORK"/dist/*.whl)
export WHEEL
