#!/bin/sh
# Make the TLS files of one Dask cluster, and a dask.yaml that requires them.
#
#   make-certificates.sh FOLDER [FOLDER_AS_THE_CLUSTER_SEES_IT]
#
# A process started with DASK_CONFIG=FOLDER talks only to holders of the same key. Whoever can
# read key.pem can run code on the cluster. Certificates that are already there are kept.
set -eu
umask 077
mkdir -p "${1:?usage: make-certificates.sh FOLDER [FOLDER_AS_THE_CLUSTER_SEES_IT]}"
cd "$1"
seen=${2:-$PWD}

if [ ! -s cert.pem ]; then
    new="req -x509 -nodes -days 365 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    # No system configuration, whose default extensions would be added to ours.
    openssl $new -config /dev/null -subj "/CN=tlevy authority" -keyout ca-key.pem -out ca.pem \
        -addext "basicConstraints=critical,CA:TRUE" -addext "keyUsage=critical,keyCertSign" \
        -addext "subjectKeyIdentifier=hash"
    openssl $new -config /dev/null -subj "/CN=tlevy cluster" -keyout key.pem -out cert.pem \
        -CA ca.pem -CAkey ca-key.pem \
        -addext "basicConstraints=critical,CA:FALSE" -addext "authorityKeyIdentifier=keyid" \
        -addext "extendedKeyUsage=serverAuth,clientAuth"
    # With this key gone, no further certificate can be made to join the cluster.
    rm ca-key.pem
fi

cat > dask.yaml <<YAML
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
    tls:
      ca-file: "$seen/ca.pem"
      scheduler: {cert: "$seen/cert.pem", key: "$seen/key.pem"}
      worker: {cert: "$seen/cert.pem", key: "$seen/key.pem"}
      client: {cert: "$seen/cert.pem", key: "$seen/key.pem"}
YAML
