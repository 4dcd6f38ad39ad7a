# What the paper states. These values are only ever compared against; no computation uses them.
#
# A claim has a place (`where`), the figure or table it belongs under, and one test:
#   value and tolerance   a printed number, and how far from it ours may lie
#   at_most or at_least   the number that we give to the paper's `words`
# `reason` says where that number comes from. `correction` says what must be changed for the claim to hold.
# The function of the same name in qmimo.paper.claims measures it; `args` are passed to that function.

# The system of Section V-A. A claim applies only to datasets of this system, changed as listed under `premises`.
system: {users: 50, alpha: 4, beta_t: 1, beta_d: 9, constellation: qpsk, step: 0.5}
blocks: 10000 # for each simulated point
premises: # `any` lists what may have any value; the SNR and the bits always may, unless they are stated
  pilot_error: {snr_db: .inf, step: halving, any: [users, alpha, beta_t, beta_d, constellation]}
  pilot_error_simulated: {snr_db: .inf, step: halving, any: [alpha, beta_t, beta_d, constellation]}
  ser_theory: {any: [users]}
  ser_simulated: {}
  step_sweep: {bits: 2, any: [users, constellation, step, normalized_step]}
  optimal_step: {step: optimal, any: [users, constellation]}
  step_sensitivity: {step: optimal, any: [users, alpha, beta_d]}
  one_bit_step: {bits: 1, any: [step]}
  csir_gap: {constellation: gaussian, any: [users]}
  csir_gap_pilots: {constellation: gaussian, bits: 1, any: [users, beta_t, beta_d]}
  decoupling: {}
  finite_size: {any: [users]}
  convergence: {}
  more_iterations: {}
  pilot_only_data: {constellation: gaussian}
  optimum_qpsk: {any: [users]}
  optimum_gaussian: {constellation: gaussian, any: [users]}

reasons:
  integral: >-
    The paper evaluates its integral at a small mse_H that it does not state, and we take the limit, so the last
    digits cannot be asked for. 0.01 dB is the precision of its other figures in dB.
  read_off: >-
    Read from a curve on an unstated grid. Interpolating an SER between points 1 dB apart errs by a few
    hundredths of a dB.
  about_db: A figure rounded to a whole dB, or a match seen on a plot, is good to 0.5 dB.
  window: The fit's SNR window is not stated, so its digits cannot be asked for. We allow 5% of the value.
  marker: On an axis of five decades, a marker covers a factor of about 1.5.
  accurate: We take "accurate", "achieves" and "converges to" to mean within 10%.
  small_db: We draw the line between a small and a large gap at 1 dB.
  slight: We draw the line between a slight and a clear change at 20%.
  sign: The claim is one of direction alone.
  distance: It is the distance that a 10% error in the noise's standard deviation would make.

corrections:
  step: The caption's step √B·2^−B is replaced by √2·2^−B.
  algorithm: Algorithm 1 is scaled by 1/√K, damped, and has the data columns in line 13.

claims:
  # Fig. 4 and Table I
  table1_1: &table1
    {measure: pilot_constant, args: [1], value: 2.8731, statement: C_B at 1 bit, unit: dB,
     where: Table I, figure: table1, tolerance: 0.01, reason: integral, correction: step}
  table1_2: {<<: *table1, args: [2], value: -5.9852, statement: C_B at 2 bits}
  table1_3: {<<: *table1, args: [3], value: -13.0201, statement: C_B at 3 bits}
  table1_4: {<<: *table1, args: [4], value: -19.4804, statement: C_B at 4 bits}
  table1_5: {<<: *table1, args: [5], value: -25.7065, statement: C_B at 5 bits}
  table1_6: {<<: *table1, args: [6], value: -31.8265, statement: C_B at 6 bits}
  table1_7: {<<: *table1, args: [7], value: -37.6547, statement: C_B at 7 bits}
  pilot_constant_line:
    {where: Section IV-B, figure: table1, statement: "At high resolution, C_B ≈ −6.02·B + 4.4895", args: [-6.02, 4.4895],
     words: "≈", at_most: 0.5, unit: dB, reason: about_db, correction: step}
  gain_per_bit_fine: &per_bit
    {measure: gain_per_bit, args: [4, 7], where: Section IV-B, figure: fig4_pilot_error, value: 6, tolerance: 0.5,
     unit: dB, reason: about_db, statement: "At high resolution, one more bit lowers mse_H by 6 dB"}
  gain_per_bit_coarse:
    {<<: *per_bit, args: [1, 4], where: Section VI, statement: "Each added bit lowers mse_H by about 6 dB, from 1 bit on"}
  gain_per_doubling:
    {where: Section IV-B, figure: fig4_pilot_error, statement: Doubling the pilots lowers mse_H by 6 dB,
     value: 6, tolerance: 0.5, unit: dB, reason: about_db}
  approximation_match:
    {where: Section IV-B, figure: fig4_pilot_error, statement: Proposition 3 matches the exact mse_H for β_t > 2,
     args: [2], words: perfectly, at_most: 0.5, unit: dB, reason: about_db}
  pilots_needed:
    {where: Section IV-B, figure: fig4_pilot_error, statement: 4 bits need β_t = 4 for an mse_H of −30 dB, args: [4, -30],
     value: 4, tolerance: 1, reason: "A whole number, which may have been rounded up."}
  pilots_needed_ratio:
    {where: Section IV-B, figure: fig4_pilot_error, statement: 1 bit needs 8 times the pilots of 4 bits for that,
     args: [1, 4, -30], value: 8, tolerance: 2, reason: "The same quarter that we allow the 4 which it multiplies."}
  pilot_channel_theory:
    {where: Example 5, figure: extra_pilot_error, statement: "The theory gives the pilot-only mse_H, from 2 bits on",
     words: is the MSE, at_most: 0.5, unit: dB, reason: about_db}
  pilot_data_theory:
    {where: Example 5, figure: extra_pilot_only, statement: The theory gives the pilot-only mse_X, headline: true,
     words: is the MSE, at_most: 10, unit: "%", reason: accurate}

  # Fig. 5
  snr_unquantized: &snr
    {measure: snr_needed, args: [.inf], value: 4.32, statement: Unquantized JCD reaches SER 1e-3 at 4.32 dB,
     where: Section V-A, figure: fig5_ser, tolerance: 0.05, unit: dB, reason: read_off,
     correction: "The figure is that of perfect CSIR, not of JCD."}
  snr_3_bits: {<<: *snr, args: [3], value: 5.61, statement: 3-bit JCD reaches SER 1e-3 at 5.61 dB}
  snr_2_bits: {<<: *snr, args: [2], value: 7.27, statement: 2-bit JCD reaches SER 1e-3 at 7.27 dB}
  loss_3_bits: &loss
    {measure: quantization_loss, args: [3], value: 1.29, statement: 3 bits cost JCD 1.29 dB at SER 1e-3,
     where: Section V-A, figure: fig5_ser, tolerance: 0.1, unit: dB, reason: "A difference of two figures, each good to 0.05 dB."}
  loss_2_bits: {<<: *loss, args: [2], value: 2.95, statement: 2 bits cost JCD 2.95 dB at SER 1e-3, headline: true}
  csir_loss_qpsk:
    {where: Section V-C, figure: fig5_ser, statement: "With QPSK and 2 bits or more, JCD loses little to perfect CSIR",
     words: small, at_most: 1, unit: dB, reason: small_db}
  agreement_csir: &agreement
    {measure: ser_agreement, args: [perfect_csir], statement: "With perfect CSIR, the simulated SER agrees with the theory",
     where: Abstract; Section V-A, figure: fig5_ser, words: confirm, at_most: 1.5, unit: times, reason: marker, correction: algorithm}
  agreement_jcd:
    {<<: *agreement, args: [jcd], statement: "Away from low SNR, JCD's simulated SER agrees with the theory", headline: true}
  channel_agreement:
    {where: Section V-A, figure: fig5_ser, statement: "Away from low SNR, JCD's simulated mse_H agrees with the theory",
     words: confirm, at_most: 0.5, unit: dB, reason: about_db, correction: algorithm}
  low_snr_gap:
    {where: Section V-A, figure: fig5_ser, statement: At low SNR the algorithm falls short of the theory,
     words: cannot work as well, at_least: 10, unit: "%", reason: accurate, correction: algorithm}
  large_system_limit:
    {where: Proposition 1, figure: extra_finite_size, statement: The SER tends to the theory's as the system grows,
     words: as K → ∞, at_most: 10, unit: "%", reason: accurate, correction: algorithm}
  decoupling_data: &decoupling
    {measure: decoupling, args: [data], statement: The data estimate is that of a scalar Gaussian channel,
     where: Proposition 2, figure: extra_decoupling, words: converges to, at_most: 0.025, reason: distance, correction: algorithm}
  decoupling_channel: {<<: *decoupling, args: [channel], statement: The channel estimate is that of a scalar Gaussian channel}

  # Algorithm 1 and the Bayes optimum
  algorithm_works:
    {where: Algorithm 1, figure: extra_convergence, statement: Algorithm 1 recovers the data, headline: true,
     words: converges, at_most: 0.1, reason: "Any working receiver leaves less than a tenth of the data's power as error here.",
     correction: algorithm}
  iterations:
    {where: "Section V-A, footnote", figure: extra_convergence, statement: It mostly converges within 20–30 iterations,
     words: 20–30, at_most: 30, reason: "The upper end of the range; fewer would not refute it.",
     correction: "Algorithm 1 is corrected, and starts from a pilot estimate."}
  more_iterations:
    {where: "Section V-A, footnote", figure: extra_convergence, statement: More iterations close the gap at low SNR,
     words: a good result, at_most: 10, unit: "%", reason: accurate, correction: algorithm}
  gap_is_algorithmic:
    {where: Section V-A, figure: extra_optimum_qpsk, statement: "The gap at low SNR is the algorithm's, not the theory's",
     words: iterations insufficient, at_most: 10, unit: "%", reason: accurate, headline: true}
  algorithm_optimal_qpsk: &optimal
    {measure: algorithm_optimal, args: [optimum_qpsk], statement: "With QPSK, Algorithm 1 approximates the Bayes-optimal estimator",
     where: Abstract; Section VI, figure: extra_optimum_qpsk, words: achieve, at_most: 10, unit: "%", reason: accurate, correction: algorithm}
  algorithm_optimal_gaussian:
    {<<: *optimal, args: [optimum_gaussian], figure: extra_optimum_gaussian, statement: It does so with Gaussian data too}
  theory_optimal_gaussian:
    {where: Proposition 1; Fig. 8, figure: extra_optimum_gaussian, headline: true,
     statement: "With Gaussian data, the theory gives the Bayes-optimal mse_X", words: best possible, at_most: 10, unit: "%", reason: accurate}

  # Figs. 6 and 7, Table II
  one_bit_step:
    {where: Section V-B, figure: fig6_step_sweep, statement: At 1 bit the step does not matter,
     words: irrelevant, at_most: 1.0e-6, reason: Rounding error in single precision.}
  least_distortion_step:
    {where: Section V-B, figure: fig6_step_sweep, statement: The 2-bit step of least distortion is 0.7128,
     value: 0.7128, tolerance: 0.0004, reason: "It is 1.008/√2, so half a unit of that last digit over √2."}
  step_differs:
    {where: Section V-B, figure: fig6_step_sweep, statement: The step of least SER is far from that of least distortion,
     words: quite different, at_least: 20, unit: "%", reason: slight}
  step_falls:
    {where: Section V-B, figure: fig7_optimal_step, statement: The optimal step falls as the SNR grows,
     words: decreases, at_most: 0, reason: sign}
  step_by_input:
    {where: Section V-B, figure: fig7_optimal_step, statement: The optimal step barely depends on the input,
     words: slightly, at_most: 20, unit: "%", reason: slight}
  step_by_alpha: &ratio
    {measure: step_by_ratio, args: [antennas], statement: The optimal step barely depends on α,
     where: Section V-B, figure: extra_step_sensitivity, words: slightly, at_most: 20, unit: "%", reason: slight}
  step_by_beta: {<<: *ratio, args: [data], statement: The optimal step barely depends on β}
  table2_a0_2: &table2
    {measure: fit_coefficient, args: [a0, 2], value: 0.6921, tolerance: 0.0346, statement: a₀ at 2 bits,
     where: Table II, figure: table2, reason: window}
  table2_a1_2: {<<: *table2, args: [a1, 2], value: -0.0154, tolerance: 0.00077, statement: a₁ at 2 bits}
  table2_a0_3: {<<: *table2, args: [a0, 3], value: 0.4364, tolerance: 0.0218, statement: a₀ at 3 bits}
  table2_a1_3: {<<: *table2, args: [a1, 3], value: -0.0118, tolerance: 0.00059, statement: a₁ at 3 bits}
  table2_a0_4: {<<: *table2, args: [a0, 4], value: 0.2559, tolerance: 0.0128, statement: a₀ at 4 bits}
  table2_a1_4: {<<: *table2, args: [a1, 4], value: -0.0071, tolerance: 0.00036, statement: a₁ at 4 bits}
  fit_loss:
    {where: Section V-B, figure: table2, statement: The fitted step costs little,
     words: acceptable, at_most: 1, unit: dB, reason: small_db}

  # Figs. 8 and 9
  jcd_gain:
    {where: Section V-C, figure: fig8_csir_gap, statement: In theory JCD is much better than the pilot-only scheme,
     words: significant, at_least: 1, unit: dB, reason: small_db}
  gap_unquantized:
    {measure: csir_gap, args: [.inf], where: Section V-C, figure: fig8_csir_gap,
     statement: In theory the gap to perfect CSIR is small when unquantized, words: small, at_most: 1, unit: dB, reason: small_db}
  gap_one_bit:
    {measure: csir_gap, args: [1], where: Section V-C, figure: fig8_csir_gap,
     statement: In theory the gap is large at 1 bit, words: large, at_least: 1, unit: dB, reason: small_db}
  gap_shrinks:
    {where: Section V-C, figure: fig8_csir_gap, statement: In theory the gap shrinks as bits are added,
     words: decreases, at_most: 0, unit: dB, reason: sign}
  more_pilots:
    {where: Section V-C, figure: fig9_pilot_length, statement: "In theory even β_t = 9 helps little at 1 bit", args: [9, 1],
     words: limited, at_most: 1, unit: dB, reason: small_db}
  long_block:
    {where: Section V-C, figure: fig9_pilot_length, statement: In theory β = 100 nearly closes the gap, args: [1, 99],
     words: approximately similar, at_most: 0.5, unit: dB, reason: about_db}
