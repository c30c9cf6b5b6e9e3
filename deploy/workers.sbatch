#!/usr/bin/env bash
# Lends a node's cores to the service: sbatch deploy/workers.sbatch, or with --array=1-10 for ten such jobs.
#SBATCH --job-name=bootfit
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@60
set -euo pipefail

set -a
# shellcheck source=/dev/null
source "${BOOTFIT_ENV_FILE:-/etc/bootfit/bootfit.env}"
set +a

# On TERM it hands its work back. If it is killed instead, its leases run out.
exec "${BOOTFIT_COMMAND:-/opt/bootfit/bin/bootfit}" worker --workers "$SLURM_CPUS_PER_TASK"
