#!/usr/bin/env bash
# Runs on the head. Only a sweep's driver writes to MLflow, so loopback is enough.
set -euo pipefail
mkdir -p ~/mlflow
cd ~/mlflow

# The server holds the lock, so a second `ray up` does not start another.
MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false setsid --fork flock --nonblock server.lock \
    mlflow server --host 127.0.0.1 --port 5000 --workers 1 \
    --backend-store-uri "sqlite:///$PWD/mlflow.db" --artifacts-destination "$PWD/artifacts" \
    >> server.log 2>&1 < /dev/null
sleep 1  # lets it leave the SSH session before that closes
