#!/usr/bin/env bash
# Runs on every node: installs the project at the tested versions into ~/ccil-venv, and puts it on the PATH.
set -euo pipefail
cd "$(dirname "$0")/.."

[ -d ~/ccil-venv ] || python3.11 -m venv ~/ccil-venv
rm -rf build
~/ccil-venv/bin/pip install --quiet --constraint constraints.txt . "$@"
~/ccil-venv/bin/python -m ccil_rllib.tasks.safety_install

cat > ~/.ccil-env <<'SETTINGS'
export PATH="$HOME/ccil-venv/bin:$PATH"
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true
export RAY_USAGE_STATS_REPORT_URL=nowhere  # or a head would still report that statistics are off
export MLFLOW_TRACKING_URI="${MLFLOW_TRACKING_URI:-http://127.0.0.1:5000}"
SETTINGS
grep -qs ccil-env ~/.bashrc || echo 'source ~/.ccil-env' >> ~/.bashrc
