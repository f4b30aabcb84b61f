# An epidask profile for Slurm. The keys are dask-jobqueue's, and describe one worker job.
jobqueue:
  slurm:
    name: epidask
    cores: 8
    processes: 8              # keep equal to cores: one worker a core
    memory: 16GiB             # for the whole job; 1 GiB a worker is enough for most tensors
    walltime: "04:00:00"      # in quotes; workers retire shortly before it
    queue: null
    account: null
    interface: null           # such as ib0
    local-directory: null     # such as $TMPDIR
    job-script-prologue: []   # such as ["module load python"]
    job-extra-directives: []  # such as ["--qos=long"]
    scheduler-options: {}     # such as {interface: eth0}, if the scheduler's node has no ib0
