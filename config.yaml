# Every scientific parameter of the replication. docs/config.md describes each key.
# Lay a preset over it with `--config preset=precise`, or one value with `--config seed=1`.

run: quick # results go to results/<run> and figures/<run>
seed: 0
blocks: 32 # for each point of a study that states none: Fig. 5 (the paper uses 10,000), but see its `variants`
precision: null # such as 0.1: stop a point once its 95% interval is within ±10%; `blocks` is then a cap
shard_seconds: 60 # the length of one simulation job; it never changes a result

# The system of Section V-A. Every study starts from it.
system:
  users: 50 # K
  antennas: 200 # N
  pilots: 50 # T_t
  data: 450 # T_d
  snr_db: 7 # 10·log10(1/σ²_w)
  constellation: qpsk
  bits: 2
  step: 0.5 # Δ

# Studies of your own. Each yields results/<run>/<name>.nc, a figure and a notebook: `snakemake studies`.
studies:
  pilot_budget:
    title: How many pilots does a 16QAM uplink need?
    system: {users: 16, antennas: 128, data: 160, snr_db: 12, constellation: 16qam, step: optimal}
    sweep: {bits: [2, 3], pilots: [8, 16, 32, 64]}
    predictions: [forecast, forecast_pilot_only]
    receivers: [jcd_robust, pilot_only]
    blocks: 12
    variants:
      quick: {blocks: 4}
      smoke: {system: {users: 4, antennas: 32, data: 24}, sweep: {pilots: [4, 8]}, blocks: 2}
      precise: {blocks: 48}
      paper: {blocks: 2000}
  correlated_array:
    title: What does antenna correlation cost?
    system: {users: 16, antennas: 64, pilots: 16, data: 144, snr_db: 10}
    sweep: {correlation: [0, 0.5, 0.7, 0.8, 0.9]}
    receivers: [lmmse, jcd, jcd_robust]
    blocks: 16
    variants:
      quick: {blocks: 8}
      smoke: {sweep: {correlation: [0, 0.5]}, receivers: lmmse, blocks: 2}
      precise: {blocks: 64}
      paper: {blocks: 1000}

# The experiments behind the paper's figures, tables and claims. A preset multiplies their `blocks` and `symbols`
# by its `effort`; `variants` holds whatever else an entry wants changed under a preset, or (`quick`) without one.
paper:
  pilot_error: # Fig. 4, Table I
    system: {snr_db: inf, data: 0, step: halving} # Δ = √2·2^−B, which gives Table I's values
    sweep:
      bits: [1, 2, 3, 4, 5, 6, 7]
      beta_t: [1, 1.2, 1.4, 1.7, 2, 2.1, 2.4, 3, 3.4, 4, 5, 6, 8, 12, 16, 24, 32, 48, 64]
    predictions: pilot_only
    variants: {smoke: {sweep: {beta_t: [1, 2, 4, 8, 16]}}}

  pilot_error_simulated:
    system: {snr_db: inf, data: 0, step: halving}
    sweep: {bits: [1, 2, 3, 4], beta_t: [1, 2, 4, 8, 16]}
    predictions: pilot_only
    receivers: pilot_only
    blocks: 8
    variants:
      quick: {blocks: 4, sweep: {beta_t: [1, 2, 4, 8]}}
      smoke: {sweep: {bits: [1, 2], beta_t: [2, 4]}}
      precise: {blocks: 32}

  ser_theory: # Fig. 5's curves
    sweep:
      bits: [1, 2, 3, unquantized]
      snr_db: {from: -4, to: 18, by: 0.25}
    predictions: [perfect_csir, jcd, pilot_only]
    variants: {smoke: {sweep: {snr_db: {by: 2}}}}

  ser_simulated: # Fig. 5's markers
    sweep:
      bits: [1, 2, 3, unquantized]
      snr_db: {from: -2, to: 16, by: 2}
    predictions: [perfect_csir, jcd]
    receivers:
      - {name: perfect_csir, tolerance: 1e-8, max_iterations: 100}
      - &algorithm_1 {name: jcd, tolerance: 1e-8, max_iterations: 100} # with the paper's stop rule
    variants:
      quick: {blocks: 24, errors: 3000, error_free_blocks: 4}
      smoke: {sweep: {snr_db: [0, 6, 12]}}
      precise: {error_free_blocks: 128}

  step_sweep: # Fig. 6; the paper's text does not give its SNRs
    system: {bits: 2}
    sweep:
      case:
        qpsk_3: {constellation: qpsk, snr_db: 3}
        qpsk_6: {constellation: qpsk, snr_db: 6}
        qpsk_9: {constellation: qpsk, snr_db: 9}
        qpsk_12: {constellation: qpsk, snr_db: 12}
        16qam_10: {constellation: 16qam, snr_db: 10}
        16qam_15: {constellation: 16qam, snr_db: 15}
        16qam_20: {constellation: 16qam, snr_db: 20}
        16qam_25: {constellation: 16qam, snr_db: 25}
      normalized_step: {from: 0.05, to: 1.2, by: 0.01}
    predictions: jcd
    variants: {smoke: {sweep: {normalized_step: {by: 0.1}}}}

  step_sweep_simulated: # a few points of Fig. 6
    system: {bits: 2}
    sweep:
      case:
        qpsk_6: {constellation: qpsk, snr_db: 6}
        16qam_20: {constellation: 16qam, snr_db: 20}
      normalized_step: [0.2, 0.3, 0.55, 0.71, 1]
    receivers: jcd_robust
    blocks: 4
    variants: {quick: &two_steps {sweep: {normalized_step: [0.3, 0.71]}}, smoke: *two_steps}

  optimal_step: # Fig. 7, Table II. The lines are fitted over all these SNRs; the paper states no window.
    system: {step: optimal}
    sweep:
      constellation: [qpsk, 16qam, 64qam, gaussian]
      bits: [2, 3, 4]
      snr_db: {from: 0, to: 30, by: 2.5}
    predictions: jcd
    variants: {smoke: {sweep: {snr_db: [0, 15, 30]}}}

  step_sensitivity: # the optimal step at other α and β
    system: {bits: 2, step: optimal}
    sweep:
      case:
        reference: {}
        alpha_2: {alpha: 2}
        alpha_8: {alpha: 8}
        beta_5: {beta_d: 4}
        beta_20: {beta_d: 19}
      snr_db: {from: 0, to: 30, by: 2.5}
    predictions: jcd
    variants: {smoke: {sweep: {snr_db: [0, 15, 30]}}}

  one_bit_step: # Δ does not enter at 1 bit, so no check reads this; older configs name it
    system: {bits: 1, snr_db: 10}
    sweep: {step: [0.05, 0.5, 5]}
    predictions: jcd
    receivers: jcd
    blocks: 2
    variants: {quick: {receivers: []}}

  csir_gap: # Fig. 8
    system: {constellation: gaussian}
    sweep:
      bits: [1, 2, 3, 4, unquantized]
      snr_db: {from: -10, to: 30, by: 1}
    predictions: [perfect_csir, jcd, pilot_only]
    variants: {smoke: {sweep: {snr_db: {by: 10}}}}

  csir_gap_pilots: # Fig. 9
    system: {constellation: gaussian, bits: 1}
    sweep:
      case: &blocks_of_fig9
        beta_t_1: {beta_t: 1, beta_d: 9}
        beta_t_5: {beta_t: 5, beta_d: 5}
        beta_t_9: {beta_t: 9, beta_d: 1}
        beta_100: {beta_t: 1, beta_d: 99}
      snr_db: {from: -10, to: 30, by: 1}
    predictions: [perfect_csir, jcd]
    variants: {smoke: {sweep: {snr_db: {by: 10}}}}

  error_bound: # the forbidden region of the corrected Figs. 8 and 9, and the paper's curves
    system: {constellation: gaussian}
    sweep:
      case:
        <<: *blocks_of_fig9
        large: {size: 200}
      bits: [1, unquantized]
      snr_db: {from: -10, to: 30, by: 1}
    predictions: [lower_bound, perfect_csir, jcd, pilot_only]
    variants: {smoke: {sweep: {case: {large: null}, snr_db: {by: 10}}}}

  pilot_design: # the best receiver's error lies between the bound and our receiver's, at the paper's size
    system: {constellation: gaussian}
    sweep:
      case:
        beta_t_1: {beta_t: 1, beta_d: 9}
        orthogonal: {beta_t: 1, beta_d: 9, pilot_sequences: orthogonal}
        beta_t_2: {beta_t: 2, beta_d: 8}
        beta_t_9: {beta_t: 9, beta_d: 1}
      bits: [1, 2, unquantized]
      snr_db: [0, 5, 10, 15]
    predictions: lower_bound
    receivers: [perfect_csir, jcd_robust]
    blocks: 6
    variants:
      quick: {sweep: {case: {beta_t_2: null}, snr_db: [5, 15]}, blocks: 8, symbols: 90000} # 4 of the longer blocks
      smoke: {sweep: {snr_db: [0, 10]}}

  csir_gap_forecast: # the curves of the corrected Fig. 8
    system: {constellation: gaussian}
    sweep: {bits: [1, unquantized], snr_db: {from: -10, to: 30, by: 2}}
    predictions: [forecast_perfect_csir, forecast, forecast_pilot_only]
    variants: {smoke: {sweep: {snr_db: {by: 10}}}}

  pilot_length_forecast: # the curves of the corrected Fig. 9
    system: {constellation: gaussian, bits: 1}
    sweep: {case: *blocks_of_fig9, snr_db: {from: -10, to: 30, by: 2}}
    predictions: [forecast_perfect_csir, forecast]
    variants: {smoke: {sweep: {snr_db: {by: 20}}}}

  # The points of the corrected Figs. 8 and 9. The default run has time only for a small system.
  csir_gap_simulated:
    system: {constellation: gaussian}
    sweep: {bits: [1, unquantized], size: [12], snr_db: {from: -5, to: 25, by: 5}}
    predictions: [perfect_csir, jcd, pilot_only]
    receivers: [perfect_csir, jcd_robust, pilot_only]
    blocks: 4
    variants:
      smoke: {sweep: {size: [4], snr_db: {by: 15}}}
      precise: {sweep: {size: [12, 50]}, blocks: 12}
      paper: {sweep: {size: [12, 50]}}

  pilot_length_simulated:
    system: {constellation: gaussian, bits: 1, snr_db: 15}
    sweep:
      case: *blocks_of_fig9
      size: [12]
    predictions: [perfect_csir, jcd]
    receivers: [perfect_csir, jcd_robust]
    blocks: 3
    variants:
      smoke: {sweep: {size: [2]}}
      precise:
        sweep: {size: [12, 50]}
        blocks: 8
        symbols: 1.2e6 # 5 of the long blocks
      paper: {sweep: {size: [12, 50]}}

  unequal_gains: # Proposition 4, and JCD against pilots alone with QPSK
    system: {bits: 2, snr_db: 6}
    sweep: {case: {equal: {gains: 1}, unequal: {gains: [0.5, 1.5]}}}
    predictions: jcd
    receivers: [*algorithm_1, pilot_only]
    blocks: 12

  decoupling: # Proposition 2
    system: {constellation: qpsk, gains: 1, data_power: 1, fine_share: 0}
    sweep:
      case:
        one_bit: {bits: 1, snr_db: 10}
        two_bits: {bits: 2, snr_db: 7}
        unquantized: {bits: unquantized, snr_db: 4}
    predictions: jcd
    receivers: decoupling
    blocks: 64
    variants: {quick: {blocks: 16}}

  finite_size:
    sweep:
      case:
        two_bits: {bits: 2, snr_db: 6}
        unquantized: {bits: unquantized, snr_db: 4}
      size: [12, 25, 50, 100, 200]
    predictions: jcd
    receivers: jcd
    blocks: 2000
    symbols: 1e6 # a large system stops after fewer blocks
    variants:
      quick: {sweep: {size: [12, 25, 50]}, symbols: 2e5}
      smoke: {sweep: {size: [4, 8]}}
      precise: {symbols: 5e6}
      paper: {blocks: 10000, symbols: 2e8}

  convergence:
    system: {bits: 2}
    sweep:
      case:
        low_snr: {snr_db: 0}
        high_snr: {snr_db: 8}
    predictions: jcd
    receivers:
      - {name: trace, max_iterations: 60}
      - {name: trace_printed, max_iterations: 60}
      - {name: trace_printed_damped, max_iterations: 60}
    blocks: 4
    variants: {quick: {blocks: 2}}

  more_iterations: # does a higher limit close the gap at low SNR?
    system: {bits: unquantized}
    sweep: {snr_db: [-2, -1, 0]}
    predictions: jcd
    receivers: &two_limits
      - {name: jcd, label: limit_100, tolerance: 1e-8, max_iterations: 100}
      - {name: jcd, label: limit_1000, tolerance: 1e-8, max_iterations: 1000}
    blocks: 8
    keep_blocks: true
    variants: {quick: {sweep: {snr_db: [-2, 0]}, blocks: 4}}

  more_iterations_cases: # the same question at 2 bits, and with Gaussian data
    sweep:
      case:
        two_bits: {bits: 2, snr_db: 0}
        gaussian: {constellation: gaussian, bits: unquantized, snr_db: 15}
      size: [12]
    predictions: jcd
    receivers: *two_limits
    blocks: 4
    keep_blocks: true
    variants:
      smoke: {sweep: {size: [4]}}
      precise: {sweep: {size: [12, 50]}, blocks: 10}
      paper: {sweep: {size: [12, 50]}}

  mixed_adc: # a share of the antennas is unquantized
    system: {snr_db: 6, fine_bits: unquantized}
    sweep: {bits: [1, 2], fine_share: [0, 0.1, 0.25, 0.5, 0.75, 1]}
    predictions: jcd
    receivers: jcd
    blocks: 12
    variants: {quick: {blocks: 4}, smoke: {sweep: {fine_share: [0, 0.5, 1]}}}

  linear_receivers:
    sweep: {bits: [1, 2, 3], snr_db: [0, 4, 8, 12, 16]}
    receivers:
      - mrc
      - zf
      - lmmse
      - {name: lmmse, label: lmmse_known_channel, known_channel: true}
      - jcd
    blocks: 4
    variants: {quick: {blocks: 2}, smoke: {sweep: {snr_db: [0, 8]}}, precise: {blocks: 16}}

  pilot_only_data: # Example 5's prediction beside a refined one
    system: {constellation: gaussian, gains: 1, fine_share: 0}
    sweep: {bits: [1, 3, unquantized], snr_db: [0, 5, 10, 15, 20, 25]}
    predictions: [pilot_only, pilot_only_refined]
    receivers: pilot_only
    blocks: 32
    variants: {quick: {blocks: 12, sweep: {snr_db: [0, 5, 15, 25]}}, smoke: {sweep: {snr_db: [0, 10]}}}

  # The exact posterior, sampled from the receiver's own start and from the truth. Chains that are long enough to
  # converge take too long for the default run, which has the receivers alone.
  optimum_qpsk:
    sweep: {bits: [1, unquantized], size: [4, 8, 12], snr_db: [-2, 0, 3]}
    predictions: jcd
    receivers: [*algorithm_1, jcd_robust]
    blocks: 4
    keep_blocks: true
    variants:
      quick: {sweep: {size: [12]}}
      smoke: &short_chains
        sweep: {size: [2, 4], snr_db: [0, 3]}
        receivers: [*algorithm_1, jcd_robust, {name: posterior, sweeps: 30}, {name: posterior_from_truth, sweeps: 30}]
      precise:
        sweep: {size: [12, 25, 50]}
        receivers: [*algorithm_1, jcd_robust, {name: posterior, sweeps: 2000}, {name: posterior_from_truth, sweeps: 2000}]
        blocks: 8
        symbols: 90000 # 4 blocks at K = 50
      paper:
        sweep: {size: [12, 25, 50]}
        receivers: [*algorithm_1, jcd_robust, {name: posterior, sweeps: 4000}, {name: posterior_from_truth, sweeps: 4000}]
        blocks: 128
        symbols: 540000 # 24 blocks at K = 50

  optimum_gaussian:
    system: {constellation: gaussian}
    sweep: {bits: [1, unquantized], size: [4, 8, 12], snr_db: [0, 5, 15]}
    predictions: jcd
    receivers: [*algorithm_1, jcd_robust]
    blocks: 4
    keep_blocks: true
    variants:
      quick: {sweep: {size: [12]}}
      smoke: *short_chains
      precise:
        sweep: {size: [12, 25, 50]}
        receivers: [*algorithm_1, jcd_robust, {name: posterior, sweeps: 600}, {name: posterior_from_truth, sweeps: 600}]
        blocks: 12
        symbols: 225000 # 10 blocks at K = 50
      paper:
        sweep: {size: [12, 25, 50]}
        receivers: [*algorithm_1, jcd_robust, {name: posterior, sweeps: 1200}, {name: posterior_from_truth, sweeps: 1200}]
        blocks: 256
        symbols: 900000 # 40 blocks at K = 50

  rate: # the bits that a symbol carries through the receivers' LLRs
    system: {users: 8, antennas: 64, pilots: 16, data: 144, constellation: qpsk, step: optimal}
    sweep: {bits: [1, 2, unquantized], snr_db: {from: -6, to: 6, by: 2}}
    predictions: [forecast, forecast_pilot_only]
    receivers: [jcd_robust, lmmse]
    blocks: 6
    variants:
      smoke: {sweep: {bits: [1, unquantized], snr_db: [0, 4]}}
      precise: {blocks: 48}

  ofdm: # joint estimation with ADCs on the samples in time
    system: {users: 4, antennas: 64, pilots: 1, data: 13, constellation: 16qam, subcarriers: 64, taps: 8, step: optimal}
    sweep: {bits: [1, 2, 3], snr_db: {from: 0, to: 10, by: 2}}
    predictions: [forecast_pilot_only, forecast, forecast_perfect_csir]
    receivers: [pilot_only, jcd_robust, perfect_csir]
    blocks: 3
    variants:
      smoke: {system: {antennas: 8, data: 2}, sweep: {bits: [1, 2], snr_db: {by: 10}}}
      precise: {blocks: 40}

  forecast_survey: # systems drawn at random by benchmarks/survey.py, after the forecast was finished
    sweep:
      case:
        s01: {users: 6, antennas: 256, pilots: 18, data: 200, constellation: 16qam, bits: 2, normalized_step: 0.7, snr_db: 2.2}
        s02: {users: 16, antennas: 128, pilots: 64, data: 300, constellation: 64qam, bits: 5, normalized_step: 0.13, snr_db: 14.8}
        s03: {users: 6, antennas: 64, pilots: 12, data: 100, constellation: 16qam, bits: 3, normalized_step: 0.41, snr_db: 8.6}
        s04: {users: 4, antennas: 128, pilots: 12, data: 100, constellation: qpsk, bits: 5, normalized_step: 0.13, snr_db: -4.8}
        s05: {users: 6, antennas: 32, pilots: 9, data: 200, constellation: qpsk, bits: 3, normalized_step: 0.41, snr_db: 3.7}
        s06: {users: 8, antennas: 48, pilots: 8, data: 300, constellation: 16qam, bits: 2, normalized_step: 0.7, snr_db: 15.8}
        s07: {users: 32, antennas: 64, pilots: 128, data: 100, constellation: qpsk, bits: 3, normalized_step: 0.41, snr_db: 7.8}
        s08: {users: 24, antennas: 96, pilots: 48, data: 100, constellation: qpsk, bits: 3, normalized_step: 0.41, snr_db: 4.2}
        s09: {users: 12, antennas: 32, pilots: 36, data: 300, constellation: qpsk, bits: 4, normalized_step: 0.24, snr_db: 4.8}
        s10: {users: 24, antennas: 256, pilots: 96, data: 300, constellation: 16qam, bits: 1, normalized_step: 1.13, snr_db: 18.7}
        s11: {users: 32, antennas: 96, pilots: 128, data: 100, constellation: 16qam, bits: 3, normalized_step: 0.41, snr_db: 16.0}
        s12: {users: 6, antennas: 192, pilots: 9, data: 300, constellation: 16qam, bits: 2, normalized_step: 0.7, snr_db: 4.0}
        s13: {users: 16, antennas: 128, pilots: 64, data: 100, constellation: qpsk, bits: 4, normalized_step: 0.24, snr_db: 0.6}
        s14: {users: 8, antennas: 64, pilots: 16, data: 100, constellation: qpsk, bits: 3, normalized_step: 0.41, snr_db: 0.7}
        s15: {users: 16, antennas: 48, pilots: 32, data: 200, constellation: 64qam, bits: 3, normalized_step: 0.41, snr_db: 30.1}
        s16: {users: 4, antennas: 128, pilots: 12, data: 200, constellation: 16qam, bits: 2, normalized_step: 0.7, snr_db: 3.5}
        s17: {users: 4, antennas: 48, pilots: 12, data: 200, constellation: 64qam, bits: 1, normalized_step: 1.13, snr_db: 33.3}
        s18: {users: 12, antennas: 192, pilots: 18, data: 200, constellation: 16qam, bits: 4, normalized_step: 0.24, snr_db: 5.3}
        s19: {users: 24, antennas: 256, pilots: 24, data: 200, constellation: 16qam, bits: 2, normalized_step: 0.7, snr_db: 9.6}
        s20: {users: 24, antennas: 64, pilots: 24, data: 200, constellation: qpsk, bits: 3, normalized_step: 0.41, snr_db: 6.9}
        s21: {users: 16, antennas: 256, pilots: 24, data: 100, constellation: 16qam, bits: 5, normalized_step: 0.13, snr_db: 5.2}
        s22: {users: 32, antennas: 128, pilots: 96, data: 300, constellation: qpsk, bits: 4, normalized_step: 0.24, snr_db: 4.4}
        s23: {users: 6, antennas: 64, pilots: 24, data: 100, constellation: qpsk, bits: 2, normalized_step: 0.7, snr_db: 0.4}
        s24: {users: 6, antennas: 256, pilots: 24, data: 200, constellation: 16qam, bits: 1, normalized_step: 1.13, snr_db: 5.5}
        s25: {users: 6, antennas: 192, pilots: 9, data: 300, constellation: 16qam, bits: 4, normalized_step: 0.24, snr_db: 1.9}
        s26: {users: 32, antennas: 96, pilots: 128, data: 300, constellation: 16qam, bits: 5, normalized_step: 0.13, snr_db: 11.9}
        s27: {users: 8, antennas: 64, pilots: 24, data: 300, constellation: 64qam, bits: 3, normalized_step: 0.41, snr_db: 20.0}
        s28: {users: 6, antennas: 192, pilots: 6, data: 200, constellation: 16qam, bits: 4, normalized_step: 0.24, snr_db: 2.8}
        s29: {users: 16, antennas: 32, pilots: 16, data: 200, constellation: qpsk, bits: 3, normalized_step: 0.41, snr_db: 8.1}
        s30: {users: 32, antennas: 128, pilots: 32, data: 100, constellation: 16qam, bits: 3, normalized_step: 0.41, snr_db: 15.1}
        s31: {users: 6, antennas: 192, pilots: 18, data: 100, constellation: 64qam, bits: 4, normalized_step: 0.24, snr_db: 9.4}
        s32: {users: 12, antennas: 96, pilots: 12, data: 300, constellation: qpsk, bits: 2, normalized_step: 0.7, snr_db: 2.0}
        s33: {users: 24, antennas: 96, pilots: 48, data: 100, constellation: qpsk, bits: 2, normalized_step: 0.7, snr_db: 7.7}
        s34: {users: 4, antennas: 64, pilots: 16, data: 200, constellation: 16qam, bits: 1, normalized_step: 1.13, snr_db: 14.3}
        s35: {users: 24, antennas: 64, pilots: 96, data: 100, constellation: 16qam, bits: 3, normalized_step: 0.41, snr_db: 15.8}
        s36: {users: 32, antennas: 64, pilots: 48, data: 100, constellation: 16qam, bits: 3, normalized_step: 0.41, snr_db: 21.6}
        s37: {users: 4, antennas: 128, pilots: 6, data: 200, constellation: 64qam, bits: 1, normalized_step: 1.13, snr_db: 20.7}
        s38: {users: 8, antennas: 32, pilots: 12, data: 100, constellation: 64qam, bits: 4, normalized_step: 0.24, snr_db: 22.1}
        s39: {users: 16, antennas: 96, pilots: 48, data: 200, constellation: qpsk, bits: 2, normalized_step: 0.7, snr_db: 3.9}
        s40: {users: 16, antennas: 192, pilots: 16, data: 200, constellation: 16qam, bits: 5, normalized_step: 0.13, snr_db: 6.4}
    predictions: [jcd, forecast]
    receivers: jcd_robust
    blocks: 500
    symbols: 15000
    variants:
      quick: {symbols: 5000}
      smoke: {sweep: {case: null, snr_db: [2, 4]}}
      precise: {blocks: 2000, symbols: 200000}
