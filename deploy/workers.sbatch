#!/usr/bin/env bash
# Lends a node's cores to the service: sbatch deploy/workers.sbatch, or with --array=1-10 for ten such jobs.
#SBATCH --job-name=bootfit
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# The file is systemd's, so it is read and not run: a shell would act on the & or the $ in a URL.
assignment='^[[:space:]]*(export[[:space:]]+)?([A-Za-z_][A-Za-z0-9_]*)[[:space:]]*=[[:space:]]*(.*[^[:space:]])?'
quoted="^(\"(.*)\"|'(.*)')$"
while IFS= read -r line || [[ -n $line ]]; do
    [[ $line =~ $assignment ]] || continue
    name=${BASH_REMATCH[2]} value=${BASH_REMATCH[3]}
    if [[ $value =~ $quoted ]]; then
        value=${BASH_REMATCH[2]}${BASH_REMATCH[3]}
    fi
    export "$name=$value"
done < "${BOOTFIT_ENV_FILE:-/etc/bootfit/bootfit.env}"

# On TERM it hands its work back. If it is killed instead, its leases run out.
exec "${BOOTFIT_COMMAND:-/opt/bootfit/bin/bootfit}" worker --workers "$SLURM_CPUS_PER_TASK"
