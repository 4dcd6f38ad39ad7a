# The paper's 10,000 blocks a point in Fig. 5, and longer runs of our own experiments. The README gives the cost.
run: paper
blocks: 10000
shard_seconds: 240

studies:
  pilot_budget: {blocks: 2000}
  correlated_array: {blocks: 1000}

paper:
  pilot_error_simulated: {blocks: 256}
  decoupling: {blocks: 2000}
  finite_size: {blocks: 10000, symbols: 2e8}
  convergence: {blocks: 64}
  more_iterations: {blocks: 256}
  mixed_adc: {blocks: 1000}
  linear_receivers: {blocks: 1000}
  pilot_only_data: {blocks: 1000}
  optimum_qpsk:
    sweep: {size: [12, 25, 50]}
    receivers: [jcd, jcd_robust, {name: posterior, sweeps: 4000}, {name: posterior_from_truth, sweeps: 4000}]
    blocks: 128
    symbols: 540000 # 24 blocks at K = 50
  optimum_gaussian:
    sweep: {size: [12, 25, 50]}
    receivers: [jcd, jcd_robust, {name: posterior, sweeps: 1200}, {name: posterior_from_truth, sweeps: 1200}]
    blocks: 256
    symbols: 900000 # 40 blocks at K = 50
