# Builds deploy/Dockerfile's two images. Their base is made from Debian's packages, so no registry is asked.
. trials/debian.sh

base=$TRIAL/base
debootstrap --variant=minbase --include=python3-venv,python-is-python3 "$suite" "$base" "$mirror" >"$TRIAL/log" ||
    { tail "$TRIAL/log" >&2; exit 1; }
rm "$base"/var/cache/apt/archives/*.deb
# pip in there trusts whom this machine trusts.
cp /etc/ssl/certs/ca-certificates.crt "$base/etc/pip.pem"
printf '[global]\ncert = /etc/pip.pem\nquiet = 1\n' >"$base/etc/pip.conf"

mount -t tmpfs trial /var/lib # buildah keeps a cache there, whatever it is told.
container=$(trials/buildah.sh from scratch)
trials/buildah.sh add --quiet "$container" "$base" /
trials/buildah.sh config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
trials/buildah.sh commit --quiet --rm "$container" localhost/base
for target in s3 hhg; do
    trials/buildah.sh bud --pull-never --build-arg BASE=localhost/base --target "$target" \
        --tag "localhost/$target" --file deploy/Dockerfile .
done
