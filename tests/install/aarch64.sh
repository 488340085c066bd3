#!/usr/bin/env bash
# Runs the agent on Debian's aarch64 Python under qemu, and compares what it publishes with this machine's.
# Needs root, debootstrap, qemu-user-static, mosquitto, and on PATH a Python with meterwatch[test].
# shellcheck source=tests/install/common.sh
source "$(dirname "$0")/common.sh"

if [ ! -d arm-root ]; then
    step "unpacking Debian for aarch64"
    debootstrap --arch=arm64 --variant=minbase --include=python3 --download-only bookworm arm-debs >/dev/null
    for package in arm-debs/var/cache/apt/archives/*.deb; do dpkg --extract "$package" arm-root; done
    # onnxruntime reads the processor's features from here, and would otherwise be shown the host's.
    for core in $(seq 0 $(($(nproc --all) - 1))); do
        printf '%s\t: %s\n' processor "$core" Features 'fp asimd evtstrm crc32 cpuid' 'CPU implementer' 0x41 \
            'CPU architecture' 8 'CPU variant' 0x0 'CPU part' 0xd08 'CPU revision' 3
        echo
    done >arm-root/proc/cpuinfo
fi

step "installing the aarch64 wheels"
rm -rf arm-packages
python3 -m pip install --quiet --target arm-packages --only-binary :all: --python-version 3.11 \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 "$WHEEL"
cat >arm-python <<END
#!/bin/sh
export PYTHONHOME="$WORK/arm-root/usr" PYTHONPATH="$WORK/arm-packages"
exec qemu-aarch64-static -cpu cortex-a72 -L "$WORK/arm-root" "$WORK/arm-root/usr/bin/python3.11" "\$@"
END
chmod +x arm-python
[ "$(./arm-python -c 'import platform; print(platform.machine())')" = aarch64 ]

step "polling the demo's days on both"
cd "$REPO"
python3 -m tests.install.same_answers "$WORK/arm-python"
step "passed"
