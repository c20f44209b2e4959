"""What every other folder leans on: text in two languages, findings, errors, files and kernels."""
