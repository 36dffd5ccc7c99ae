#!/bin/sh
# Make a private authority, and certificates for a Dask cluster's scheduler, workers and clients.
set -eu

usage() {
    echo "usage: make-certificates.sh NEW_FOLDER [DAYS]" >&2
    exit 2
}
days=${2:-365}
[ $# -le 2 ] || usage
case ${1:-} in "" | -*) usage ;; esac
case $days in 0* | *[!0-9]*) usage ;; esac

umask 077
mkdir -- "$1" # Fails if it exists: a running cluster may depend on what is there.
folder=$(CDPATH= cd -- "$1" && pwd)
trap 'rm -rf -- "$folder"' EXIT
cd "$folder"

# Its own settings, since the system's differ in the extensions they add.
cat > settings <<'END'
[req]
distinguished_name = name
[name]
[ca]
basicConstraints = critical, CA:TRUE, pathlen:0
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
END
for role in scheduler worker client; do
    # The scheduler and the workers both listen and connect.
    case $role in client) uses=clientAuth ;; *) uses="serverAuth, clientAuth" ;; esac
    cat >> settings <<END
[$role]
basicConstraints = critical, CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = $uses
authorityKeyIdentifier = keyid
END
done

quietly() {
    output=$("$@" 2>&1) || { printf '%s\n' "$output" >&2; exit 1; }
}

for name in ca scheduler worker client; do
    quietly openssl ecparam -name prime256v1 -genkey -noout -out "$name.key"
    quietly openssl req -new -config settings -key "$name.key" -subj "/CN=hhg-tables $name" -out request
    case $name in
        ca) set -- -signkey ca.key ;;
        *) set -- -CA ca.pem -CAkey ca.key ;;
    esac
    quietly openssl x509 -req -in request -sha256 -days "$days" -set_serial "0x$(openssl rand -hex 16)" \
        -extfile settings -extensions "$name" -out "$name.pem" "$@"
done

# Without the authority's key, nobody can add a member to the cluster.
rm ca.key request settings
trap - EXIT
