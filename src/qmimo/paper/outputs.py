"""The figures and tables: each has a notebook of its name, which draws these datasets."""

OUTPUTS: dict[str, tuple[str, ...]] = {
    "fig1_system": (),
    "fig2_algorithm": (),
    "fig3_factor_graph": (),
    "fig4_pilot_error": ("pilot_error",),
    "table1": ("pilot_error",),
    "fig5_ser": ("ser_theory", "ser_simulated"),
    "fig6_step_sweep": ("step_sweep", "optimal_step"),
    "fig7_optimal_step": ("optimal_step",),
    "table2": ("optimal_step",),
    "fig8_csir_gap": ("csir_gap",),
    "fig9_pilot_length": ("csir_gap_pilots",),
    "extra_pilot_error": ("pilot_error", "pilot_error_simulated"),
    "extra_decoupling": ("decoupling",),
    "extra_finite_size": ("finite_size",),
    "extra_convergence": ("convergence", "more_iterations"),
    "extra_step_sensitivity": ("step_sensitivity",),
    "extra_optimum_qpsk": ("optimum_qpsk",),
    "extra_optimum_gaussian": ("optimum_gaussian",),
    "extra_pilot_only": ("pilot_only_data",),
    "extra_mixed_adc": ("mixed_adc",),
    "extra_linear_receivers": ("linear_receivers",),
}
TABLES = [name for name in OUTPUTS if name.startswith("table")]
FIGURES = [name for name in OUTPUTS if name not in TABLES]
STUDY_PREFIX = "extra_study_"  # of the figure that the notebook `study` draws for a user's study


def target_name(output: str) -> str:
    """`fig5` for fig5_ser; the others go by their full name."""
    return output.partition("_")[0] if output.startswith("fig") else output
