# A small system on coarse grids, for tests. Its numbers say nothing about the paper.
run: smoke
blocks: 4
system: {users: 4, antennas: 24, pilots: 8, data: 24}

studies:
  pilot_budget: {system: {users: 4, antennas: 32, data: 24}, sweep: {pilots: [4, 8]}, blocks: 2}
  correlated_array: null

paper:
  pilot_error: {sweep: {beta_t: [1, 2, 4, 8, 16]}}
  pilot_error_simulated: {sweep: {bits: [1, 2], beta_t: [2, 4]}, blocks: 2}
  ser_theory: {sweep: {snr_db: {by: 2}}}
  ser_simulated: {sweep: {snr_db: [0, 6, 12]}}
  step_sweep: {sweep: {normalized_step: {by: 0.1}}}
  optimal_step: {sweep: {snr_db: [0, 15, 30]}}
  step_sensitivity: {sweep: {snr_db: [0, 15, 30]}}
  one_bit_step: {blocks: 2}
  csir_gap: {sweep: {snr_db: {by: 10}}}
  csir_gap_pilots: {sweep: {snr_db: {by: 10}}}
  decoupling: {blocks: 2}
  finite_size: {sweep: {size: [4, 8]}, blocks: 2}
  more_iterations: {blocks: 2}
  mixed_adc: {sweep: {fine_share: [0, 0.5, 1]}, blocks: 2}
  linear_receivers: {sweep: {snr_db: [0, 8]}, blocks: 2}
  pilot_only_data: {sweep: {snr_db: [0, 10]}, blocks: 2}
  optimum_qpsk: &small
    sweep: {size: [2, 4], snr_db: [0, 3]}
    receivers: [jcd, jcd_robust, {name: posterior, sweeps: 30}, {name: posterior_from_truth, sweeps: 30}]
    blocks: 2
  optimum_gaussian: *small
