#!/bin/sh
# buildah, with all that it stores in the trial's folder. It needs neither a daemon nor an overlay mount.
export BUILDAH_ISOLATION=chroot
exec buildah --root "$TRIAL/images" --runroot "$TRIAL/containers" --storage-driver vfs "$@"
