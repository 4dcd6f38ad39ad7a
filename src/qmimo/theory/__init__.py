"""Large-system predictions. Independent of the receivers: their agreement is the evidence."""
