#!/bin/sh
# Writes .env beside this script, with a random value for each secret that compose.yaml needs.
set -eu
cd "$(dirname "$0")"
if [ -e .env ]; then
    echo "$PWD/.env exists and is left as it is: InfluxDB and Grafana keep their first passwords." >&2
    exit 1
fi
umask 077
for name in $(grep -oE '[A-Z_]+:\?' compose.yaml | tr -d ':?' | sort -u); do
    echo "$name=$(od -An -N20 -tx1 /dev/urandom | tr -d ' \n')"
done > .env
echo "Wrote $PWD/.env"
