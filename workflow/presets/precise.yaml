# About an hour on two cores. results/archive comes from this preset.
run: precise
blocks: 480
shard_seconds: 60

studies:
  pilot_budget: {blocks: 128}
  correlated_array: {blocks: 64}

paper:
  pilot_error_simulated: {blocks: 32}
  decoupling: {blocks: 256}
  finite_size: {blocks: 4000, symbols: 1.5e7}
  convergence: {blocks: 8}
  more_iterations: {blocks: 24}
  mixed_adc: {blocks: 128}
  linear_receivers: {blocks: 64}
  pilot_only_data: {blocks: 192}
  optimum_qpsk:
    sweep: {size: [12, 25, 50]}
    receivers: [jcd, jcd_robust, {name: posterior, sweeps: 2000}, {name: posterior_from_truth, sweeps: 2000}]
    blocks: 20
    symbols: 135000 # 6 blocks at K = 50
  optimum_gaussian:
    sweep: {size: [12, 25, 50]}
    receivers: [jcd, jcd_robust, {name: posterior, sweeps: 600}, {name: posterior_from_truth, sweeps: 600}]
    blocks: 40
    symbols: 225000 # 10 blocks at K = 50
