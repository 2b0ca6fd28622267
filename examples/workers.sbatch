#!/bin/bash
#SBATCH --job-name=lcsud
#SBATCH --array=1-60%6
#SBATCH --cpus-per-task=1
#SBATCH --time=4:00:00
#SBATCH --signal=TERM@120

# Each task of the array is one worker. Submit this from the folder in which the master writes lcsud.key:
#     sbatch workers.sbatch tcp://MASTER:7000
srun lcsud worker --connect "$1" --stay --grace 100 --patience 600 --threads "$SLURM_CPUS_PER_TASK"
