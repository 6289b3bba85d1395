"""The program sandbox: scripts and native programs, with files and child processes."""
