#!/bin/sh
# Make the random S3 accounts and the certificates that compose.yaml mounts, in secrets/ beside it.
set -eu
cd -- "$(dirname -- "$0")"

if [ -e secrets ]; then
    echo "make-secrets.sh: $PWD/secrets exists; remove it to replace every key" >&2
    exit 1
fi
sh ../make-certificates.sh secrets "$@"
trap 'rm -rf secrets' EXIT

# Writes the account's AWS credentials file, and prints its entry for the server.
account() {
    key=$(openssl rand -hex 10)
    secret=$(openssl rand -hex 20)
    cat > "secrets/$1.credentials" <<END
[default]
aws_access_key_id = $key
aws_secret_access_key = $secret
END
    cat <<END
{"name": "$1", "credentials": [{"accessKey": "$key", "secretKey": "$secret"}], $2}
END
}

# Prints a role's entry for the server, which takes the policy as one JSON string.
policy() {
    content=$(sed 's/"/\\"/g' "../roles/$1.json")
    printf '{"name": "%s", "content": "%s"}\n' "$1" "$(printf %s "$content" | tr -d '\r\n')"
}

{
    echo '{"identities": ['
    account admin '"actions": ["Admin"]'
    echo ,
    account writer '"policyNames": ["builder"]'
    echo ,
    account requester '"policyNames": ["requester"]'
    echo ,
    account reader '"policyNames": ["reader"]'
    echo '], "policies": ['
    policy builder
    echo ,
    policy requester
    echo ,
    policy reader
    echo ']}'
} > secrets/s3.json

# Without this key, SeaweedFS lets anyone who reaches its gRPC port add an account.
signing_key=$(openssl rand -hex 32)
cat > secrets/security.toml <<END
[jwt.filer_signing]
key = "$signing_key"
END

# Compose mounts each file with its mode, for another user to read. The folder keeps the host's users out.
chmod 644 secrets/*
trap - EXIT
echo "made $PWD/secrets"
