# What the paper states. These values are only ever compared against; no computation uses them.
#
# A finding has a neutral title, the paper's position in a sentence, the figures that show it, and its checks.
# `results` words our result for a verdict. It is shown only if the checks give that verdict.
# A check has a place (`where`), the `quantity` that we measure, and one test:
#   value and tolerance   a printed number, and how far from it ours may lie
#   at_most or at_least   the number that we give to the paper's `words`
# `reason` says where that number comes from. `correction` names the misprint without which the check fails.
# The function of the same name in qmimo.paper.claims measures it; `args` are passed to that function.

# The system of Section V-A. A check applies only to datasets of this system, changed as listed under `premises`.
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
  step_sweep_simulated: {bits: 2, any: [constellation, step, normalized_step]}
  error_bound: {constellation: gaussian, any: [users, beta_t, beta_d]}
  pilot_design: {constellation: gaussian, any: [beta_t, beta_d, pilot_sequences]}
  decoupling: {}
  finite_size: {any: [users]}
  unequal_gains: {any: [gains]}
  convergence: {}
  more_iterations: {}
  more_iterations_cases: {any: [users, constellation]}
  pilot_only_data: {constellation: gaussian}
  optimum_qpsk: {any: [users]}
  optimum_gaussian: {constellation: gaussian, any: [users]}

table1: &table1 {1: 2.8731, 2: -5.9852, 3: -13.0201, 4: -19.4804, 5: -25.7065, 6: -31.8265, 7: -37.6547} # C_B in dB
table2: &table2
  2: {a0: 0.6921, a1: -0.0154}
  3: {a0: 0.4364, a1: -0.0118}
  4: {a0: 0.2559, a1: -0.0071}

reasons:
  read_off: Interpolating an SER between points 1 dB apart errs by a few hundredths of a dB.
  about_db: A figure rounded to a whole dB, or a match seen on a plot, is good to 0.5 dB.
  marker: On an axis of five decades, a marker covers a factor of about 1.5.
  accurate: We take "accurate", "achieves" and "converges to" to mean within 10%.
  small_db: We draw the line between a small and a large gap at 1 dB.
  slight: We draw the line between a slight and a clear change at 20%.
  sign: The claim is one of direction alone.
  distance: It is the distance that a 10% error in the noise's standard deviation would make.

findings:
  accuracy:
    title: "Does the theory predict the error rate with QPSK?"
    results:
      holds: "With QPSK, away from low SNR, the theory predicts the error rate"
    paper: Away from low SNR, the theory generally describes the simulated receiver (Fig. 5).
    figures: [fig5_ser]
    checks:
      agreement_jcd: &agreement
        {measure: ser_agreement, args: [jcd], statement: "Away from low SNR, JCD's simulated SER agrees with the theory",
         where: Abstract; Section V-A, quantity: the largest ratio, words: confirm, at_most: 1.5, unit: times, reason: marker}
      agreement_csir:
        {<<: *agreement, args: [perfect_csir], statement: "With the channel known, the simulated SER agrees with the theory"}
      general_agreement:
        {where: Section V-A, statement: "The agreement is general, down to the lowest SER that can be measured", args: [1.5],
         quantity: the share of the points that agree, words: generally, at_least: 80, unit: "%",
         reason: 'We take "generally" to mean at four points in five, each within the width of a marker.'}
      channel_agreement:
        {where: Section V-A, statement: "Away from low SNR, JCD's simulated channel error agrees with the theory",
         quantity: the largest difference, words: confirm, at_most: 0.5, unit: dB, reason: about_db}
      low_snr_gap:
        {where: Section V-A, statement: At low SNR the algorithm falls short of the theory,
         quantity: its largest excess, words: cannot work as well, at_least: 10, unit: "%", reason: accurate}

  adc_loss:
    title: "What do ADCs of 2 or 3 bits cost?"
    results:
      holds after a misprint: "ADCs of 2 or 3 bits cost little"
    paper: An SER of 0.001 needs 4.32 dB unquantized, 5.61 dB with 3 bits and 7.27 dB with 2 bits (Fig. 5b).
    figures: [fig5_ser]
    checks:
      snr_3_bits: &snr
        {measure: snr_needed, args: [3], value: 5.61, statement: 3-bit JCD reaches an SER of 0.001 at 5.61 dB,
         where: Section V-A, quantity: the SNR, tolerance: 0.05, unit: dB, reason: read_off}
      snr_2_bits: {<<: *snr, args: [2], value: 7.27, statement: 2-bit JCD reaches an SER of 0.001 at 7.27 dB}
      snr_unquantized:
        {<<: *snr, args: [.inf], value: 4.32, statement: The unquantized system reaches an SER of 0.001 at 4.32 dB,
         correction: "The paragraph is about Fig. 5b, but this figure is that of Fig. 5a, where the channel is known."}

  algorithm:
    title: "Does Algorithm 1 recover channel and data?"
    results:
      holds after a misprint: "Algorithm 1 works once its misprints are mended"
    paper: Algorithm 1 estimates both, and mostly converges in 20 to 30 iterations.
    figures: [extra_convergence]
    checks:
      algorithm_works:
        {where: Algorithm 1, statement: Algorithm 1 recovers the data, quantity: the final data error, words: converges,
         at_most: 0.1, reason: "Any working receiver leaves less than a tenth of the data's power as error here.",
         correction: "Line 13 needs the data columns, and the channel a factor of 1/√K. It also needs damping, which the paper leaves out."}
      iterations:
        {where: "Section V-A, footnote", statement: It mostly converges within 20–30 iterations, quantity: the median,
         words: 20–30, at_most: 30, reason: "The upper end of the range; fewer would not refute it."}

  optimum:
    title: "With Gaussian data, is the theory the optimum?"
    results:
      fails: "With Gaussian data, no receiver can reach the theory's error"
    paper: The theory gives the error of the best possible receiver, for any kind of data (Propositions 1 and 2).
    figures: [extra_fig8_corrected, extra_optimum_gaussian]
    checks:
      theory_optimal_gaussian:
        {where: Section V-C, statement: "With Gaussian data, the theory gives the least possible data error",
         quantity: the optimum's largest excess over the theory, words: best possible, at_most: 10, unit: "%", reason: accurate}

  csir_gap:
    title: "With Gaussian data, what does an unknown channel cost?"
    results:
      fails: "An unknown channel is costly even unquantized, and most with square random pilots"
    paper: The gap between JCD and a known channel is small when unquantized (Fig. 8).
    figures: [extra_fig8_corrected, extra_pilot_design, fig8_csir_gap]
    checks:
      gap_unquantized:
        {where: Section V-C, statement: The gap to a known channel is small when unquantized,
         quantity: the optimum's smallest gap, words: small, at_most: 1, unit: dB, reason: small_db}

  gap_order:
    title: "Do finer ADCs narrow the gap to a known channel?"
    results:
      holds in part: "Finer ADCs narrow that gap in absolute error, but not in dB"
    paper: The gap is large at 1 bit, and should fall as the ADCs get finer (Fig. 8). The text does not say on which scale.
    figures: [extra_pilot_design]
    checks:
      gap_order: &order
        {measure: gap_order, args: [false], statement: "In absolute error, the gap falls as the ADCs get finer",
         where: Section V-C, quantity: the smallest fall from one ADC to the next, words: decreases, at_least: 0, reason: sign}
      gap_order_db: {<<: *order, args: [true], statement: "In dB, the gap falls as the ADCs get finer", unit: dB}

  closing_the_gap:
    title: "At 1 bit, do more pilots or a longer block narrow the gap?"
    results:
      fails: "At 1 bit, more pilots narrow the gap, and at moderate SNR no block length closes it"
    paper: More pilots help little, while a block ten times as long nearly closes the gap to a known channel (Fig. 9).
    figures: [extra_fig9_corrected, fig9_pilot_length]
    checks:
      more_pilots:
        {where: Section V-C, statement: "Even nine pilots a user (β_t = 9) help little", args: [9, 1],
         quantity: the optimum's largest gain, words: limited, at_most: 1, unit: dB, reason: small_db}
      long_block:
        {where: Section V-C, statement: A long block (β = 100) nearly closes the gap, args: [1, 99],
         quantity: the optimum's largest gap, words: approximately similar, at_most: 1, unit: dB, reason: small_db}

  low_snr:
    title: "With QPSK at low SNR, do more iterations reach the theory?"
    results:
      holds in part: "With QPSK at low SNR, more iterations can help, but do not reach the theory"
    paper: At low SNR the algorithm falls short of the theory for want of iterations, and more of them give a good result.
    figures: [extra_convergence, extra_optimum_qpsk]
    checks:
      more_iterations_2_bits: &more
        {where: "Section V-A, footnote", statement: More iterations clearly narrow that gap at 2 bits,
         quantity: the share of the gap that they close, words: a good result, at_least: 20, unit: "%", reason: slight}
      more_iterations_unquantized: {<<: *more, statement: More iterations clearly narrow that gap when unquantized}
      theory_optimal_qpsk:
        {where: Section V-A, statement: "With QPSK at low SNR, the theory gives the least possible SER",
         quantity: the optimum's largest excess over the theory, words: best possible, at_most: 10, unit: "%", reason: accurate}

  jcd_gain:
    title: "How far does JCD outdo pilots alone?"
    results:
      holds in part: "JCD far outdoes pilots alone with QPSK, and by less than predicted with Gaussian data"
    paper: JCD is much better than pilots alone (Fig. 8), and with QPSK it loses little to a known channel (Fig. 5).
    figures: [extra_fig8_corrected, fig5_ser]
    checks:
      jcd_gain_qpsk:
        {where: Section IV-B, statement: "With QPSK, JCD does better than pilots alone", quantity: the ratio of the error rates,
         words: importance of the JCD technique, at_least: 1.5, unit: times, reason: marker}
      jcd_gain_gaussian:
        {where: Section V-C, statement: "With Gaussian data, JCD does significantly better than pilots alone",
         quantity: the smaller gain of the two ADCs at the highest SNR, words: significant, at_least: 1, unit: dB, reason: small_db}
      jcd_gain_as_drawn:
        {where: Fig. 8, statement: That gain is as large as the theory predicts,
         quantity: the optimum's largest shortfall, words: shows, at_most: 1, unit: dB, reason: small_db}
      csir_loss_qpsk:
        {where: Section V-C, statement: "With QPSK and 2 bits or more, the loss from not knowing the channel is small",
         quantity: the largest loss, words: small, at_most: 1, unit: dB, reason: small_db}

  limit:
    title: "With QPSK, do large systems behave like scalar channels?"
    results:
      holds: "With QPSK, away from low SNR, large systems come close to scalar channels"
    paper: As the system grows, each symbol and channel entry is estimated as if through a scalar Gaussian channel (Propositions 1, 2 and 4). This finding covers only what the paper simulates, which is QPSK away from low SNR.
    figures: [extra_finite_size, extra_decoupling]
    checks:
      large_system_limit:
        {where: Proposition 1, statement: The SER tends to the theory's as the system grows,
         quantity: the fitted limit's distance from the theory, words: as K → ∞, at_most: 10, unit: "%", reason: accurate}
      decoupling_data: &decoupling
        {measure: decoupling, args: [data], statement: The data estimate is that of a scalar Gaussian channel,
         where: Proposition 2, quantity: the largest distance, words: converges to, at_most: 0.025, reason: distance}
      decoupling_channel: {<<: *decoupling, args: [channel], statement: The channel estimate is that of a scalar Gaussian channel}
      unequal_gains:
        {where: Proposition 4, statement: The theory extends to users of unequal strength,
         quantity: the ratio to the theory, words: extend, at_most: 1.5, unit: times, reason: marker}

  pilot_only:
    title: "Does the theory describe a receiver that uses pilots alone?"
    results:
      holds in part: "For pilots alone, the 6 dB rule holds, but the theory's data error is too low"
    paper: The theory gives the errors of the pilot-only scheme, whose channel error at high SNR falls by 6 dB for each bit and each doubling of the pilots (Fig. 4).
    figures: [fig4_pilot_error, extra_pilot_error, extra_pilot_only]
    checks:
      gain_per_bit:
        {where: Section IV-B, statement: "At high resolution, one more bit lowers the channel error by 6 dB", args: [4],
         quantity: the mean gain from 4 bits on, value: 6, tolerance: 0.5, unit: dB, reason: about_db}
      gain_per_doubling:
        {where: Section IV-B, statement: "Without noise, doubling long pilots lowers the channel error by 6 dB",
         quantity: the mean gain, value: 6, tolerance: 0.5, unit: dB, reason: about_db}
      approximation_match:
        {where: Section IV-B, statement: Proposition 3 matches the exact channel error for β_t > 2, args: [2],
         quantity: the largest difference, words: perfectly, at_most: 0.5, unit: dB, reason: about_db}
      pilots_needed:
        {where: Section IV-B, statement: 4 bits need β_t = 4 for a channel error of −30 dB, args: [4, -30],
         quantity: β_t, value: 4, tolerance: 1, reason: "A whole number, which may have been rounded up."}
      pilots_needed_ratio:
        {where: Section IV-B, statement: 1 bit needs 8 times the pilots of 4 bits for that, args: [1, 4, -30],
         quantity: the ratio, value: 8, tolerance: 2, reason: "The same quarter that we allow the 4 which it multiplies."}
      pilot_channel_theory:
        {where: Example 5, statement: The theory gives the pilot-only channel error of a large system,
         quantity: the largest difference, words: asymptotic MSE, at_most: 0.5, unit: dB, reason: about_db}
      pilot_data_theory:
        {where: Example 5, statement: The theory gives the pilot-only data error,
         quantity: the largest excess, words: asymptotic MSE, at_most: 10, unit: "%", reason: accurate}

  table1:
    title: "Does Table I give the constants of the 6 dB rule?"
    results:
      holds after a misprint: "Table I is right once its step is corrected"
    paper: Table I gives the constant C_B of the 6 dB rule for pilots alone, for the step Δ = √B·2^−B.
    figures: [table1]
    checks:
      pilot_constants:
        {where: Table I, statement: C_B has the listed values, args: [*table1], quantity: the median difference,
         words: seven values, at_most: 0.01, unit: dB, correction: "The step is √2·2^−B, not √B·2^−B.",
         reason: "The paper evaluated its integral numerically, at a channel error that it does not state, and we take
           the limit. So we ask the typical entry for 0.01 dB, the precision of its other figures."}
      pilot_constant_line:
        {where: Section IV-B, statement: "At high resolution, C_B ≈ −6.02·B + 4.4895", args: [-6.02, 4.4895],
         quantity: the largest difference, words: "≈", at_most: 0.5, unit: dB, reason: about_db,
         correction: The same step.}

  step:
    title: "Is the best ADC step that of least distortion?"
    results:
      holds: "The best ADC step is smaller than that of least distortion"
    paper: The step with the least SER is far from the one with the least distortion, and falls as the SNR grows (Figs. 6 and 7).
    figures: [fig6_step_sweep, fig7_optimal_step]
    checks:
      step_differs:
        {where: Section V-B, statement: The step of least SER is far from that of least distortion, args: [0.7128],
         quantity: the median difference, words: quite different, at_least: 20, unit: "%", reason: slight}
      step_simulated:
        {where: Fig. 6, statement: A simulated receiver gains from the smaller step too,
         quantity: the largest ratio of the error rates, words: quite different, at_least: 1.5, unit: times, reason: marker}
      step_falls:
        {where: Section V-B, statement: The optimal step falls as the SNR grows,
         quantity: the largest change, words: decreases, at_most: 0, reason: sign}

  step_fit:
    title: "Does a line in the SNR give the best step?"
    results:
      undecidable: "Table II cannot be judged without its range of SNRs"
    paper: The best step depends on little but the SNR, and the lines of Table II give it well enough.
    figures: [fig7_optimal_step, table2, extra_step_sensitivity]
    checks:
      fit_coefficients:
        {where: Table II, statement: The fitted lines have the listed coefficients, args: [*table2],
         quantity: the largest difference, words: six values, at_most: 5, unit: "%",
         reason: "The grid of the fit is not stated, so its last digits cannot be asked for."}
      step_by_input:
        {where: Section V-B, statement: The optimal step barely depends on the constellation,
         quantity: the largest departure, words: slightly, at_most: 20, unit: "%", reason: slight}
      step_by_alpha: &ratio
        {measure: step_by_ratio, args: [antennas], statement: The optimal step barely depends on the antennas per user (α),
         where: Section V-B, quantity: the largest change, words: slightly, at_most: 20, unit: "%", reason: slight}
      step_by_beta: {<<: *ratio, args: [data], statement: The optimal step barely depends on the length of the block (β)}
      fit_loss:
        {where: Section V-B, statement: A fitted step costs little,
         quantity: the largest loss, words: acceptable, at_most: 1, unit: dB, reason: small_db}
