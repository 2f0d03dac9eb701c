# The daily, sweep and what-if flows, as deployments on your own Prefect server. Its workers need vinestress installed.
#
#   export VINESTRESS_PROJECT=/srv/vinestress        the folder, on the worker, that holds spec.toml
#   prefect work-pool create vinestress --type process
#   prefect deploy --all --prefect-file deploy/prefect.yaml
#   prefect worker start --pool vinestress
#
# Prefect ignores a misspelt key here without a word.
name: vinestress

# The code comes from the installed package, so nothing is fetched.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $VINESTRESS_PROJECT }}"

deployments:
  - name: daily
    description: Catch up on every missing date, publish the day's figures, and raise the alarm.
    entrypoint: vinestress.flows.deployments:daily_flow
    parameters:
      spec: spec.toml
    schedules:
      - cron: 30 18 * * 1-5
        timezone: America/New_York
    concurrency_limit: 1
    work_pool:
      name: vinestress

  - name: sweep
    description: Sweep a spec into its cube.
    entrypoint: vinestress.flows.deployments:sweep_flow
    parameters:
      spec: spec.toml
    concurrency_limit: 1
    work_pool:
      name: vinestress

  - name: whatif
    description: Compute a file of scenarios into a what-if cube.
    entrypoint: vinestress.flows.deployments:whatif_flow
    parameters:
      spec: spec.toml
      scenarios: scenarios.csv
    concurrency_limit: 1
    work_pool:
      name: vinestress
