#!/bin/sh
# Snakemake gives the cancel command no arguments of ours.
exec sh "$(dirname "$0")/scheduler.sh" cancel "$@"
