# Sets `suite` and `mirror` to this machine's release of Debian, and to where apt gets it.
suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
mirror=$(apt-get indextargets --format '$(REPO_URI)' "Codename: $suite" "Origin: Debian" | head -n 1)
if [ -z "$mirror" ]; then
    echo "apt knows no mirror of Debian $suite; run apt-get update" >&2
    exit 2
fi
