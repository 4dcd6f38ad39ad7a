"""The commands and their help. Each imports its work when it runs, so that `--help` starts at once."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from qmimo import __version__
from qmimo.allocator import keep_freed_memory
from qmimo.cli.options import ALL, OF_A_RECORDING, stated, system_options
from qmimo.receivers.table import RECEIVERS, TAKE_A_CHANNEL, having

EXAMPLES = {
    "predict": "qmimo predict --bits 1,2,3 --snr-db 0:5:15",
    "simulate": "qmimo simulate --bits 2 --snr-db 4,7 --blocks 50 --output ser.nc",
    "estimate": "qmimo estimate block.mat --snr-db 12 --bits 3 --step 0.5 --output out.nc",
    "design": "qmimo design antennas --ser 1e-3 --bits 1 --users 8 --pilots 16 --data 200",
    "init": "qmimo init my-study",
}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Examples:\n\n" + "\n\n".join(EXAMPLES.values()),
)
Table = Annotated[
    Path | None, typer.Option("--output", "-o", help="Also write a .nc (NetCDF), .mat or .csv file.")
]
Seed = Annotated[int, typer.Option(min=0, help="Seeds everything that is random.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Cores to use. Default: all, or a cluster job's share.")
]
Iterations = Annotated[int | None, typer.Option(min=1, help=f"For {having('max_iterations')}. Default 100.")]
_RECEIVERS = ", ".join(RECEIVERS)
_DEFAULT = "Default jcd, or jcd_robust for OFDM."


def _command(name: str) -> Any:
    return app.command(name, epilog=f"Example:\n\n{EXAMPLES[name]}")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"qmimo {__version__}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Joint channel-and-data estimation (JCD) for massive MIMO with low-precision ADCs."""


@_command("predict")
@system_options(ALL)
def predict(
    scheme: Annotated[
        list[str] | None, typer.Option(help="jcd (default), pilot_only, perfect_csir, pilot_only_refined.")
    ] = None,
    output: Table = None,
    **system: Any,
) -> None:
    """Error rates from the large-system theory, and the forecast for this size.

    A list such as 0,5,10 or a range FROM:BY:TO sweeps an option.
    """
    from qmimo.cli.predict import run_predict

    run_predict(stated(system), scheme or ["jcd"], output)


@_command("simulate")
@system_options(ALL)
def simulate(
    receiver: Annotated[
        list[str] | None, typer.Option(help=f"One or more of {_RECEIVERS}, module:function. {_DEFAULT}")
    ] = None,
    blocks: Annotated[int, typer.Option(help="Blocks at each point; with --precision, the most.")] = 100,
    precision: Annotated[
        float | None, typer.Option(help="Stop once half the 95% interval is this fraction of the SER.")
    ] = None,
    seed: Seed = 0,
    known_channel: Annotated[
        bool, typer.Option("--known-channel", help=f"Tell {having('known_channel')} or yours the channel.")
    ] = False,
    max_iterations: Iterations = None,
    output: Table = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the results, as PATH.pdf and PATH.png.")] = None,
    workers: Workers = None,
    target_ser: Annotated[
        float | None, typer.Option(help="Find the SNR that each receiver needs for this SER, and its gains.")
    ] = None,
    metric: Annotated[
        str, typer.Option(help="What to plot, such as ser, ber, net_rate or user_ser.")
    ] = "auto",
    **system: Any,
) -> None:
    """Error rates from Monte Carlo simulation, with 95% intervals.

    A list such as 0,5,10 or a range FROM:BY:TO sweeps an option. Ctrl-C keeps the blocks that are done.
    """
    from qmimo.cli.request import default_receiver, experiment_from
    from qmimo.cli.simulate import receiver_specs, run_simulate

    receivers = receiver_specs(
        receiver or [default_receiver(stated(system))],
        known_channel=known_channel,
        max_iterations=max_iterations,
    )
    target = {} if target_ser is None else {"ser": target_ser}
    study = {"blocks": blocks, "precision": precision, "target": target, "metric": metric}
    experiment = experiment_from(stated(system), seed, receivers=receivers, **study)
    if not run_simulate(experiment, output, plot, workers):
        raise typer.Exit(130)


@_command("estimate")
@system_options(
    OF_A_RECORDING,
    subcarriers="W, for OFDM: received is N×T×W. Finding and removing the prefix, and correcting a carrier "
    "offset, stay your job.",
    taps="For OFDM, a bound on the channel's delay in samples, such as the prefix's length. Default 1.",
    snr_db="10·log10(1/σ²_w), with σ²_w the complex noise variance in the file's units; or auto, "
    "which fits it and the gains to the samples. Required.",
    step="The ADC's step Δ in the file's units. Required from 2 bits.",
)
def estimate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .npz, MATLAB, HDF5 or NetCDF file.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The .nc (NetCDF) or .mat file to write.")],
    receiver: Annotated[str | None, typer.Option(help=f"One of {_RECEIVERS}. {_DEFAULT}")] = None,
    received_name: Annotated[
        str, typer.Option(help="N×T, pilot columns first; may be rx.Y, or RE,IM.")
    ] = "received",
    pilots_name: Annotated[str, typer.Option(help="The K×T_t variable.")] = "pilots",
    channel_name: Annotated[
        str | None, typer.Option(help=f"The known N×K channel, for {', '.join(TAKE_A_CHANNEL)}.")
    ] = None,
    codes: Annotated[
        str | None, typer.Option(help="The samples are ADC codes: offset (from 0) or signed.")
    ] = None,
    block_axis: Annotated[
        str, typer.Option(help="Where a stack counts its blocks: first or last.")
    ] = "first",
    reverse_axes: Annotated[
        bool,
        typer.Option(
            "--reverse-axes", help="For NetCDF from MATLAB, Octave or R, whose axes arrive reversed."
        ),
    ] = False,
    max_iterations: Iterations = None,
    seed: Seed = 0,
    force: Annotated[
        bool, typer.Option("--force", help="Decode even if the samples do not fit the stated system.")
    ] = False,
    **system: Any,
) -> None:
    """Estimate the channel and the data from your own samples.

    The sizes and the pilots' power are taken from the file.
    """
    from qmimo.cli.estimate import run_estimate
    from qmimo.cli.request import default_receiver
    from qmimo.readers.recording import Layout

    layout = Layout(received_name, pilots_name, channel_name, codes, block_axis, reverse_axes)
    receiver = receiver or default_receiver(stated(system))
    options = {"max_iterations": max_iterations} if max_iterations else {}
    run_estimate(file, layout, stated(system), receiver, options, seed, force, output)


@_command("design")
@system_options(ALL, step="The ADC's step Δ: a number, optimal (default) or halving.")
def design(
    unknown: Annotated[str, typer.Argument(metavar="WHAT", help="bits, antennas, pilots or snr.")],
    ser: Annotated[float, typer.Option(help="The symbol error rate to reach.")],
    receiver: Annotated[
        str | None, typer.Option(help=f"One of {_RECEIVERS}, module:function. Default jcd_robust.")
    ] = None,
    scheme: Annotated[
        str | None, typer.Option(help="jcd, pilot_only or perfect_csir: the best receiver of that kind.")
    ] = None,
    confirm: Annotated[bool, typer.Option(help="Simulate the receiver, or go by the forecast alone.")] = True,
    seconds: Annotated[float, typer.Option(help="The most time to spend on simulation.")] = 120,
    fixed_block: Annotated[
        bool,
        typer.Option(
            "--fixed-block", help="For pilots: hold --pilots plus --data fixed, rather than --data."
        ),
    ] = False,
    seed: Seed = 0,
    workers: Workers = None,
    **system: Any,
) -> None:
    """The fewest bits, antennas or pilots, or the lowest SNR, for an SER.

    It starts from the forecast and confirms by simulation. It exits with 1 if it finds no value.
    """
    from qmimo.cli.design import run_design

    options = {"confirm": confirm, "seconds": seconds, "seed": seed, "workers": workers}
    if not run_design(unknown, ser, scheme, receiver, fixed_block, stated(system), **options):
        raise typer.Exit(1)


@_command("init")
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or existing folder.")]) -> None:
    """Write a study folder, in which Snakemake makes the whole paper.

    Files that are there already are left as they are.
    """
    import shlex
    from importlib.util import find_spec

    from qmimo.cli.init import write_study

    for path in write_study(folder):
        typer.echo(f"Kept your {path}, which differs from this release's.")
    if not find_spec("snakemake"):
        typer.echo("Running the study needs the workflow extra: install qmimo again as qmimo[workflow].")
    typer.echo(f"The study is ready. Run it with:\n  cd {shlex.quote(str(folder))} && snakemake --cores 2")


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends in a message and exit status 2."""
    keep_freed_memory()
    try:
        app(arguments, prog_name="qmimo")
    except (ValueError, OSError, ArithmeticError, MemoryError) as error:
        message = str(error) or "there is not enough memory"
        typer.echo("\n".join([f"Error: {message}", *getattr(error, "__notes__", [])]), err=True)
        sys.exit(2)
