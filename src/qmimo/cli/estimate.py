"""`qmimo estimate`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from qmimo import checks
from qmimo.cli.options import Given
from qmimo.cli.output import ARRAY_SUFFIXES, describe, require_writable, save_arrays, say
from qmimo.cli.request import one_system, stated_front_end
from qmimo.config.cost import require_within_limits
from qmimo.datasets import annotate
from qmimo.diagnosis.recordings import (
    as_dataset,
    counted_warnings,
    estimates,
    fitted_levels,
    recorded_settings,
)
from qmimo.montecarlo.progress import progress_bar
from qmimo.readers.recording import Layout, read_recording
from qmimo.receivers.table import RECEIVERS, TAKE_A_CHANNEL, require_wideband
from qmimo.studies.systems import build_system


def run_estimate(
    file: Path, layout: Layout, given: Given, receiver: str, options: dict[str, Any], seed: int, force: bool,
    output: Path,
) -> None:  # fmt: skip
    receiver = checks.one_of("--receiver", receiver, RECEIVERS)
    if RECEIVERS[receiver].channel == "required" and not layout.channel:
        raise ValueError(f"{receiver} needs the known channel; name its variable with --channel-name")
    if layout.channel and receiver not in TAKE_A_CHANNEL:
        raise ValueError(f"--channel-name is for {', '.join(TAKE_A_CHANNEL)}; got --receiver {receiver}")
    if "snr_db" not in given:
        raise ValueError(
            "--snr-db is required: 10·log10(1/σ²_w), with σ²_w the complex noise variance; or auto, to fit it"
        )
    if auto := [text.strip().lower() for text in given["snr_db"]] == ["auto"]:
        if "gains" in given:
            raise ValueError("--snr-db auto fits the gains too; leave out --gains")
        given = {key: texts for key, texts in given.items() if key != "snr_db"}
    require_writable("--output", output, ARRAY_SUFFIXES, [file])
    stated = build_system(stated_front_end(given))
    if stated.wideband:
        require_wideband(receiver, options)
    band = (stated.subcarriers, stated.tones.size) if stated.wideband else ()
    recording = read_recording(file, layout, stated.adc_groups[0][0], band)
    for line in recording.remarks:
        say(line)
    spec = one_system(given | {key: [str(value)] for key, value in recorded_settings(recording).items()})
    require_within_limits(spec)
    if auto:
        snr_db, gains, remark = fitted_levels(recording, build_system(spec))
        spec = spec.changed({"snr_db": snr_db, "gains": tuple(gains.tolist())})
        say(f"Fitted the SNR and the gains to the samples{f'. {remark}' if remark else ''}.")
    system, results = build_system(spec), []
    with progress_bar("Blocks", len(recording.received)) as bar:
        for result in estimates(recording, system, receiver, seed, force, **options):
            results.append(result)
            bar.update()

    dataset = as_dataset(results, system, recording.stacked)
    config = {"file": str(file), "layout": asdict(layout), "system": spec.model_dump(), "receiver": receiver}
    save_arrays(annotate(dataset, config=config | options, seed=seed), output)
    print(describe(spec), f"receiver={receiver}")
    print(f"{sum(result.converged for result in results)} of {len(results)} blocks converged. Wrote {output}")
    for warning, count in counted_warnings(results).items():
        say(f"Warning, for {count} of {len(results)} blocks: {warning}")
