"""The `long_name` and `units` of the variables in our datasets."""

_NAMES = {
    # The system
    "users": "users K",
    "antennas": "antennas N",
    "pilots": "pilot columns T_t",
    "data": "data columns T_d",
    "size": "users K, with N, T_t and T_d in proportion",
    "alpha": "antennas per user α",
    "beta_t": "pilot columns per user β_t",
    "beta_d": "data columns per user β_d",
    "snr_db": "SNR",
    "constellation": "constellation",
    "bits": "ADC bits (inf: unquantized)",
    "step": "ADC step Δ",
    "normalized_step": "ADC step over the received rms",
    "thresholds": "ADC thresholds",
    "rounding": "whether the ADC rounds (mid-tread)",
    "fine_share": "share of antennas with a fine ADC",
    "fine_bits": "bits of the fine ADCs (inf: unquantized)",
    "fine_step": "step of the fine ADCs",
    "gains": "channel gain σ²_h",
    "pilot_power": "pilot power",
    "data_power": "data power",
    "correlation": "antenna correlation ρ",
    "rician": "Rician factor",
    "pilot_sequences": "pilot sequences",
    "channels": "file of channel matrices",
    "channel_name": "variable that holds the channel matrices",
    "block_axis": "axis that counts the channel matrices",
    "power_control": "whether each user's channel is scaled to its gain",
    "labels": "bit labels",
    "block_length": "columns in a block, pilots and data",
    "subcarriers": "subcarriers W",
    "active": "active subcarriers",
    "taps": "channel taps",
    "channel_axes": "axes of the file of channel matrices",
    "case": "named case",
    "scheme": "scheme of the theory",
    "receiver": "receiver",
    # Results
    "ser": "symbol error rate",
    "ber": "bit error rate",
    "implied_ber": "bit error rate that the LLRs imply",
    "mse_x": "mean squared error of the data",
    "mse_h": "mean squared error of the channel",
    "rate": "achievable rate in a data symbol of one user",
    "net_rate": "achievable rate of one user in a column of the block, pilots included",
    "user": "index of the user",
    "user_ser": "symbol error rate of this user",
    "user_rate": "achievable rate in a data symbol of this user",
    "required_snr_db": "least SNR at which the error rate meets the target",
    "reference": "receiver that the gain is over",
    "gain_db": "SNR that the reference needs, less that of the receiver",
    "reason": "why the required SNR is missing or needs care",
    "snr_x": "equivalent SNR of the data",
    "snr_h": "equivalent SNR of the channel",
    "free_entropy": "free entropy",
    "theory_warned": "whether the forecast comes with a warning",
    "block": "index of the block",
    "blocks": "blocks simulated",
    "symbols": "data symbols sent",
    "symbol_errors": "wrong symbols",
    "bit_errors": "wrong bits",
    "blocks_with_errors": "blocks with a wrong symbol",
    "converged": "whether the receiver converged",
    "unconverged": "blocks that did not converge (they are counted in every result)",
    "warned": "blocks with a warning (they are counted in every result)",
    "few_blocks": "whether few blocks carry the result, so that its interval may be too narrow",
    "iterations": "mean number of iterations",
    # Probes
    "iteration": "iteration",
    "trace_mse_x": "mean squared error of the data after an iteration",
    "trace_mse_h": "mean squared error of the channel after an iteration",
    "deviation": "effective noise in predicted standard deviations",
    "data_noise_cdf": "distribution function of the effective noise on the data",
    "channel_noise_cdf": "distribution function of the effective noise on the channel",
    "data_noise_power": "power of the effective noise on the data over the predicted",
    "channel_noise_power": "power of the effective noise on the channel over the predicted",
    "posterior_variance": "mean posterior variance of the data",
    "debiased_mse_x": "mean squared error of the data, less the chain's Monte Carlo error",
}
_UNITS = dict.fromkeys(("snr_db", "required_snr_db", "gain_db"), "dB") | {"free_entropy": "nat"}
_UNITS |= dict.fromkeys(("bits", "fine_bits", "rate", "net_rate", "user_rate"), "bit")
_PREFIXES = {"theory_": "predicted {}", "forecast_": "forecast {}", "block_": "{}, in one block"}
_SUFFIXES = {"_low": "{}: lower end of the 95% interval", "_high": "{}: upper end of the 95% interval"}


def describe(name: str) -> dict[str, str]:
    """The attributes of a variable; empty for one that its maker must describe."""
    if name in _NAMES:
        return {"long_name": _NAMES[name], "units": _UNITS.get(name, "1")}
    stems = [(name.removeprefix(prefix), text) for prefix, text in _PREFIXES.items()]
    stems += [(name.removesuffix(suffix), text) for suffix, text in _SUFFIXES.items()]
    for stem, text in stems:
        if stem != name and (found := describe(stem)):
            return found | {"long_name": text.format(found["long_name"])}
    return {}
