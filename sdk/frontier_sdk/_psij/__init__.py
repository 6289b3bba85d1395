"""The PSI/J executor. Each PSI/J job is one task of the program `run.sh`, beside this file."""
