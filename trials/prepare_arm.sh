# Unpacks Debian's Python for aarch64, with the library's dependencies.
. trials/debian.sh

debootstrap --arch=arm64 --download-only --variant=minbase --include=python3,libgomp1 \
    "$suite" "$TRIAL/packages" "$mirror" >"$TRIAL/log" || { tail "$TRIAL/log" >&2; exit 1; }
for package in "$TRIAL"/packages/var/cache/apt/archives/*.deb; do
    dpkg-deb --extract "$package" "$TRIAL/arm"
done

version=$(readlink "$TRIAL/arm/usr/bin/python3")
"$PYTHON" -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
    <pyproject.toml >"$TRIAL/requirements"
"$PYTHON" -m venv "$TRIAL/pip" # An environment that uv made has no pip.
"$TRIAL/pip/bin/pip" install --quiet --no-compile --only-binary :all: --python-version "${version#python}" \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    --target "$TRIAL/arm/usr/lib/python3/dist-packages" --requirement "$TRIAL/requirements"
