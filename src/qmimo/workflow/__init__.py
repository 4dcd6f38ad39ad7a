"""What the Snakefile plans with, and the jobs that its rules run."""
