"""The options that describe a system. They are the keys of `config.yaml`, checked by the same code."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

Given = dict[str, list[str]]  # what was typed for each key; an option may be repeated

_HELP = {
    "users": "K. Default 50.",
    "antennas": "N. Default 200.",
    "pilots": "Pilot columns T_t. Default 50.",
    "data": "Data columns T_d. Default 450.",
    "block_length": "T_t + T_d, in place of --data: for sweeping the pilots within a block.",
    "snr_db": "10·log10(1/σ²_w), with σ²_w the complex noise variance. Default 7.",
    "constellation": "qpsk (default), 16qam, 64qam, 256qam or gaussian.",
    "bits": "Bits of each real ADC: 1 to 12, or unquantized (default).",
    "step": "The ADC's step Δ: a number (default 0.5), optimal or halving.",
    "normalized_step": "Δ over the received rms, in place of --step.",
    "thresholds": "A non-uniform ADC, such as -1,0,1, in place of --bits.",
    "rounding": "The ADC rounds, so that zero is a level (mid-tread).",
    "fine_share": "Share of antennas with a finer ADC. Default 0.",
    "fine_bits": "Their bits. Default unquantized.",
    "fine_step": "Their step. Default 0.25.",
    "gains": "σ²_h: one value, or a list that is repeated over the users. Default 1.",
    "pilot_power": "Mean |X|² of a pilot. Default 1.",
    "data_power": "Mean |X|² of a data symbol. Default 1.",
    "correlation": "ρ, for antenna correlation ρ^|i−j|. Default 0.",
    "rician": "Rician factor, not in dB. Default 0.",
    "pilot_sequences": "random (default), orthogonal, or a file of K×T_t.",
    "channels": "A file of one N×K channel, a stack of them, or a pool with more columns than users.",
    "channel_name": "The variable of that file, if it has several; RE,IM joins two parts.",
    "block_axis": "Where that stack counts its matrices, if its shape does not tell: first or last.",
    "channel_axes": "Its axes in order, each antenna, user, subcarrier, block or iq: user,antenna.",
    "power_control": "Scale each user's channel from that file to the user's gain.",
    "labels": "The bits of the LLRs: gray (default), or 3gpp for those of TS 38.211.",
    "subcarriers": "W, the length of OFDM's FFT; --pilots and --data then count symbols. Default 1: flat.",
    "active": "The subcarriers in use: a count, or signed indices such as -50:1:-1,1:1:50. Default all.",
    "taps": "The channel's delays: a count of equal taps, or their powers such as 1,0.5,0.25. Default 1.",
}
SWITCHES = ("rounding", "power_control")
ALL = tuple(_HELP)
FRONT_END = ("bits", "step", "thresholds", "rounding", "subcarriers", "active")
OF_A_RECORDING = ("snr_db", "constellation", *FRONT_END, "taps", "gains", "data_power", "labels")


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def system_options(keys: tuple[str, ...], **own_help: str) -> Callable[[Callable[..., None]], Any]:
    """Show a command's `**system` to Typer as one option for each of `keys`."""

    def option(key: str) -> inspect.Parameter:
        info = typer.Option(
            flag(key),
            help=(_HELP | own_help)[key],
            metavar=None if key in SWITCHES else "VALUE",
            rich_help_panel="System",
        )
        kind = inspect.Parameter.KEYWORD_ONLY
        if key in SWITCHES:
            return inspect.Parameter(key, kind, default=False, annotation=Annotated[bool, info])
        return inspect.Parameter(key, kind, default=None, annotation=Annotated[list[str] | None, info])

    def decorate(command: Any) -> Any:
        *own, _ = inspect.signature(command).parameters.values()
        parameters = [*own, *map(option, keys)]
        command.__signature__ = inspect.Signature(parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


def stated(system: dict[str, Any]) -> Given:
    return {key: ["true"] if texts is True else texts for key, texts in system.items() if texts}
