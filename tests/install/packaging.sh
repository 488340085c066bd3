#!/usr/bin/env bash
# Installs meterwatch outside the checkout, from its wheel and from a git URL. Alone, the agent must publish
# the same as in the checkout, with no training library there; with the extra, the demo must run.
# Needs mosquitto, and on PATH a Python with meterwatch[test].
# shellcheck source=tests/install/common.sh
source "$(dirname "$0")/common.sh"

declare -A SOURCES=([wheel]="file://$WHEEL" [git]="git+file://localhost$WORK/source")

for way in "${!SOURCES[@]}"; do
    step "the agent alone, from $way"
    python3 -m venv --clear "from-$way"
    "from-$way/bin/pip" install --quiet "meterwatch @ ${SOURCES[$way]}"
    if "from-$way/bin/pip" freeze | grep -E '^(onnx|pandas|plotly|rich|scikit-learn|scipy|skl2onnx)=='; then exit 1; fi
    (cd "$REPO" && python3 -m tests.install.same_answers "$WORK/from-$way/bin/python")

    step "the demo, from $way"
    "from-$way/bin/pip" install --quiet "meterwatch[trainer] @ ${SOURCES[$way]}"
    time "from-$way/bin/meterwatch" demo --out "demo-$way"
done
step "passed"
