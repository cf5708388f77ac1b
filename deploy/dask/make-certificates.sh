#!/usr/bin/env bash
# Makes a new folder with a certificate for each role and the Dask configuration that uses them.
# Then, wherever a scheduler, worker or client runs: export DASK_CONFIG=FOLDER
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
umask 077
mkdir "${1:?usage: make-certificates.sh NEW_FOLDER}"
cd "$1"

issue() {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365 \
        -subj "/CN=spcacd $1" -keyout "$1.key" -out "$1.pem" "${@:2}"
}
issue ca -addext "keyUsage=critical,keyCertSign"
for role in scheduler worker client; do
    issue "$role" -CA ca.pem -CAkey ca.key -addext "basicConstraints=critical,CA:FALSE"
done
rm ca.key  # so that no further certificate can be signed

sed "1d; s|FOLDER|$PWD|g" "$here/tls.yaml" > tls.yaml
cp "$here/worker.yaml" .
echo "export DASK_CONFIG=$PWD"
